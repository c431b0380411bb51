"""Refuse a model that cannot fit in memory, before it allocates."""

import os
from pathlib import Path

import psutil

from inlapy.errors import InputError

# Each integration point keeps a few arrays over the rows and the nodes.
BYTES_A_ROW_OR_NODE = 2500
# The position of each pair of a row's slots, twice over while it is built.
BYTES_A_PAIR = 8


def available_bytes() -> float:
    """The least of the machine's memory, the container's limit and INLAPY_MEMORY_GB."""
    limits = [float(psutil.virtual_memory().total)]
    container = Path("/sys/fs/cgroup/memory.max")
    if container.is_file() and (limit := container.read_text().strip()).isdigit():
        limits.append(int(limit))
    if given := os.environ.get("INLAPY_MEMORY_GB"):
        try:
            limits.append(float(given) * 1e9)
        except ValueError:
            raise InputError(f"INLAPY_MEMORY_GB must be a number, not {given!r}.") from None
    return min(limits)


def check(needed: float, what: str, advice: str = "Use fewer or coarser levels, or fit the strata apart.") -> None:
    if needed > (available := available_bytes()):
        raise InputError(
            f"{what} would need about {needed / 1e9:,.2f} GB of memory; there is {available / 1e9:,.2f} GB. {advice}"
        )


def check_table(rows: int, slots: int, nodes: int) -> None:
    needed = BYTES_A_ROW_OR_NODE * (rows + nodes) + BYTES_A_PAIR * rows * slots * (slots + 1) / 2
    check(needed, f"A model of {rows:,} rows and {nodes:,} latent values")
