"""Runs each page's Python blocks, and the inlapy commands of its shell blocks, in order."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from inlapy.inference.checks.self_check import LIMITS
from inlapy.latent.prior import PRIORS

ROOT = Path(__file__).resolve().parent.parent
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)
# It registers a prior and a family, which the other tests must not see.
OWN_PROCESS = {"extending.md"}
PRELUDE = """
from inlapy.cli import main as _main

def _command(arguments):
    try:
        _main(arguments)
    except SystemExit as stop:
        assert not stop.code, arguments
"""


def script(page):
    parts = []
    for language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        lines = [
            shlex.split(line, comments=True) for line in text.replace("\\\n", " ").splitlines() if language == "sh"
        ]
        parts += (
            [text] if language == "python" else [f"_command({line[1:]!r})" for line in lines if line[:1] == ["inlapy"]]
        )
    return "\n".join(parts)


PAGES = [page for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))] if script(page)]


@pytest.mark.filterwarnings("ignore::inlapy.InlapyWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    shutil.copytree(ROOT / "data", tmp_path / "data")
    (tmp_path / "page.py").write_text(PRELUDE + script(page), encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    if page.name in OWN_PROCESS:
        result = subprocess.run([sys.executable, "page.py"], capture_output=True, text=True)
        assert result.returncode == 0, result.stderr[-3000:]
    else:
        runpy.run_path("page.py", run_name="__main__")


def test_every_term_and_every_limit_of_the_self_check_is_documented():
    formulas, method = ((ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("formulas.md", "method.md"))
    assert [name for name in PRIORS if f"`{name}(" not in formulas] == []
    for name, (limit, _) in LIMITS.items():
        assert re.search(rf"^\|[^|]*`{name}`.*\b{limit}\b[^|]*\|$", method, re.MULTILINE), name
