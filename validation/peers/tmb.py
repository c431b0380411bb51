"""The speed yardstick: TMB's time to find the hyperparameter mode and its standard errors, as `tmb.R` measures it."""

import hashlib
import re
import shutil
import subprocess
import sys
from pathlib import Path

PEERS = Path(__file__).resolve().parent
TEMPLATE = PEERS / "lee_carter.cpp"
CACHE = PEERS.parent / ".build"
# tmb.R picks its model by the folder's name, and would silently fit the wrong one to any other table.
CASES = ("lung_male_cohort", "denmark_lee_carter")
INSTALL_HINT = "TMB is not installed. On Debian or Ubuntu: apt install r-cran-tmb r-cran-mass g++"


def available() -> bool:
    if shutil.which("Rscript") is None:
        return False
    check = ["Rscript", "-e", "library(TMB); library(MASS)"]
    return subprocess.run(check, capture_output=True, check=False).returncode == 0


def seconds(case_folder: Path | str) -> float:
    """The faster of two warm runs, which follow a cold one in the same R process."""
    folder = Path(case_folder).resolve()
    if folder.name not in CASES:
        raise ValueError(f"TMB has a model only for {' and '.join(CASES)}, not for {folder.name}.")
    if not available():
        raise RuntimeError(INSTALL_HINT)
    output = _run_r([str(PEERS / "tmb.R"), str(folder)], _compiled_folder())
    return min(float(time) for time in re.findall(r" seconds (\S+) theta ", output)[1:])


def _compiled_folder() -> Path:
    """One build for each version of the template, R, TMB and Matrix, since the library depends on them all."""
    versions = _run_r(["-e", "cat(R.version.string, sapply(c('TMB', 'Matrix'), getNamespaceVersion))"], PEERS)
    folder = CACHE / f"tmb-{hashlib.sha256(TEMPLATE.read_bytes() + versions.encode()).hexdigest()[:12]}"
    finished = folder / "finished"
    if not finished.exists():
        print("Compiling the TMB model, which takes about a minute, once.", file=sys.stderr)
        folder.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(TEMPLATE, folder / TEMPLATE.name)
        _run_r(["-e", f"stopifnot(TMB::compile('{TEMPLATE.name}') == 0)"], folder)
        finished.touch()
    return folder


def _run_r(arguments: list[str], folder: Path) -> str:
    result = subprocess.run(["Rscript", *arguments], cwd=folder, capture_output=True, text=True, check=False)
    if result.returncode:
        raise RuntimeError(f"Rscript {' '.join(arguments)} failed:\n{result.stderr[-2000:]}")
    return result.stdout
