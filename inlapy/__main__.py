"""`python -m inlapy` is the command line."""

from inlapy.cli import main

main(prog_name="inlapy")
