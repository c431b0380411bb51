"""A batch's folder: its format, its lock, and the record that lets a rerun skip a fit. docs/batch.md describes it."""

import hashlib
import json
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from inlapy.batch.attempt import Outcome
from inlapy.batch.tasks import Task
from inlapy.errors import DataError, InputError, listing
from inlapy.jobs.folder import SCRATCH, WORKBOOK, check_folder, own_files, publishing, write_json
from inlapy.support.atomic import replacing
from inlapy.support.version import __version__

FORMAT = 1
CONTENTS, RECORD, LOCK = "batch.json", "record.json", ".inlapy-lock"
# What a batch may write at the top of its folder.
_TABLES = ("index", "ranking", "effects", "hyperparameters", "fitted", "forecast", "life_expectancy")
_TABLES_OF_SOME_MODELS = ("standardised_rates", "exceedance", "selection", "structures", "scores_by_horizon")
_TABLES_OF_REGISTRIES = ("totals", "decomposition", "annual_change", "drifts", "cumulative_risk")
_NAMES = ("index.html", *(f"{name}.csv" for name in (*_TABLES, *_TABLES_OF_SOME_MODELS, *_TABLES_OF_REGISTRIES)))

Record = dict[str, Any]


def read_contents(folder: Path) -> dict[str, Any] | None:
    """What batch.json says, or None if there is none. `fits` is None until a run has ended."""
    if not (path := folder / CONTENTS).exists():
        return None
    try:
        contents = json.loads(path.read_text(encoding="utf-8"))
        is_newer, writer = contents["format"] > FORMAT, contents["inlapy"]
    except (OSError, ValueError, LookupError, TypeError):
        raise DataError(f"{path} is damaged, or inlapy did not write it. Move it, or choose another folder.") from None
    if is_newer:
        raise DataError(
            f"inlapy {writer} wrote {folder} in format {contents['format']}, and this is inlapy {__version__}, "
            f"which reads up to format {FORMAT}. Upgrade inlapy."
        )
    return contents


def write_contents(folder: Path, by: list[str], notes: list[str], fits: list[Record] | None) -> None:
    with replacing(folder / CONTENTS) as scratch:
        write_json({"format": FORMAT, "inlapy": __version__, "by": by, "notes": notes, "fits": fits}, scratch)


def check_batch_folder(folder: Path, xlsx: bool = False) -> None:
    """Refuse, before any work, a folder in which the batch would replace what is not its own."""
    check_folder(folder)
    check_folder(folder / "fits")
    read_contents(folder)
    if (own := own_files(folder)) and "index.csv" not in own:
        raise InputError(f"{folder} holds the results of another inlapy command. Choose another --out.")
    names = (*_NAMES, WORKBOOK) if xlsx else _NAMES
    if foreign := [name for name in names if name not in own and (folder / name).exists()]:
        raise InputError(f"{folder} holds {listing(foreign)}, which inlapy did not write. Choose another --out.")


@contextmanager
def occupying(folder: Path, tasks: list[Task]) -> Iterator[Path]:
    """Hold the folder, and lend a scratch folder in it. The system frees the lock however this process ends."""
    lock = FileLock(folder / LOCK, timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(f"Another batch is running in {folder}. Wait for it, or choose another --out.") from None
    except (OSError, NotImplementedError) as error:  # The second is filelock's, for a file system without locks.
        raise InputError(f"The folder {folder} cannot be written to and locked: {error}.") from None
    try:
        for place in (folder, *(folder / task.path for task in tasks)):
            _clear_scratch(place)
        yield Path(tempfile.mkdtemp(prefix=SCRATCH, dir=folder)).absolute()
    finally:
        _clear_scratch(folder)
        lock.release()


def withdraw_tables(folder: Path, by: list[str]) -> None:
    """Before any fit is replaced, so that no index or combined table is left to contradict it."""
    with publishing(folder):
        pass
    write_contents(folder, by, [], None)


def finished_record(folder: Path, task: Task) -> Record | None:
    """The record of this very fit, if it succeeded and its files are as it left them."""
    place = folder / task.path
    try:
        record = json.loads((place / RECORD).read_text(encoding="utf-8"))
        is_same = record["status"] == "ok" and record["fingerprint"] == task.fingerprint
        if is_same and ("report.html" in record["files"] or not task.job.report):
            is_whole = all(_digest((place / name).read_bytes()) == digest for name, digest in record["files"].items())
            return record if is_whole else None
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        pass
    return None


def store(folder: Path, task: Task, outcome: Outcome) -> Record:
    """Put a fit, or the reason why there is none, in the place of any earlier one."""
    record = _record(task, outcome)
    try:
        with publishing(folder / task.path) as scratch:
            for name, content in outcome.files.items():
                (scratch / name).write_bytes(content)
            write_json(record, scratch / RECORD)
    except InputError as error:
        return _record(task, Outcome(" ".join([outcome.failure, str(error)]).strip()))
    return record


def _record(task: Task, outcome: Outcome) -> Record:
    return {
        "stratum": task.stratum,
        "model": task.model,
        "status": "failed" if outcome.failure else "ok",
        "message": outcome.failure or _warning(outcome.facts),
        "path": task.path,
        "seed": task.job.seed,
        **{name: value for name, value in outcome.facts.items() if name != "warnings"},
        "fingerprint": task.fingerprint,
        "files": {name: _digest(content) for name, content in outcome.files.items()},
    }


def _warning(facts: dict[str, Any]) -> str:
    return " ".join(facts["warnings"]) or ("" if facts["reliable"] else "This fit is not reliable.")


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _clear_scratch(folder: Path) -> None:
    """What a killed run left half written."""
    for path in folder.glob(f"{SCRATCH}*"):
        shutil.rmtree(path, ignore_errors=True)
    for path in folder.glob(f".{CONTENTS}.*.part"):
        path.unlink()
