"""A folder of results that appears whole or not at all, and never replaces a file that inlapy did not write."""

import json
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from inlapy.errors import InputError, listing

# Lists the files that inlapy wrote in the folder.
MANIFEST = ".inlapy-files.json"
# Starts the name of a folder that is still being written.
SCRATCH = ".inlapy-part-"
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBERS = re.compile(r"-?[0-9.]+(e[+-]?[0-9]+)?(\|-?[0-9.]+(e[+-]?[0-9]+)?)*")


def check_folder(folder: Path) -> None:
    """Before any long work."""
    nearest = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    if not nearest.is_dir():
        raise InputError(f"The results cannot go in {folder}, because {nearest} is a file.")


@contextmanager
def publishing(folder: Path) -> Iterator[Path]:
    """A scratch folder whose files move to `folder` if the block succeeds. Earlier results there are removed."""
    check_folder(folder)
    created = [place for place in (folder, *folder.absolute().parents) if not place.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=SCRATCH, dir=folder))
        try:
            yield scratch
            _move(scratch, folder)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
            for place in created:
                if not any(place.iterdir()):
                    place.rmdir()
    except OSError as error:
        raise InputError(f"The results cannot be written to {folder}: {error.strerror or error}.") from None


def own_files(folder: Path) -> set[str]:
    try:
        return {name for name in json.loads((folder / MANIFEST).read_text()) if name == Path(name).name}
    except (OSError, ValueError, TypeError):
        return set()


def _move(scratch: Path, folder: Path) -> None:
    new, old = {path.name for path in scratch.iterdir()}, own_files(folder)
    if foreign := sorted(name for name in new - old if (folder / name).exists()):
        raise InputError(f"{folder} holds {listing(foreign)}, which inlapy did not write. Choose another --out.")
    _record(new | old, scratch, folder)
    # The summary goes first and comes back last, so that a folder that has one is whole.
    for name in sorted(old, key=lambda name: name != "summary.json"):
        if (folder / name).is_file():
            (folder / name).unlink()
    for name in sorted(new, key=lambda name: name == "summary.json"):
        (scratch / name).replace(folder / name)
    _record(new, scratch, folder)


def _record(names: set[str], scratch: Path, folder: Path) -> None:
    write_json(sorted(names), scratch / MANIFEST)
    (scratch / MANIFEST).replace(folder / MANIFEST)


def write_json(value: Any, path: Path) -> None:
    """Strict JSON: a number that is not finite becomes null."""
    finite = json.loads(json.dumps(value, default=lambda number: number.item()), parse_constant=lambda _: None)
    path.write_text(json.dumps(finite, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")


def as_text(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBERS.fullmatch(cell) else cell


def write_csv(table: pd.DataFrame, target: Any) -> None:
    safe = table.rename(columns=as_text)
    for place, (_, column) in enumerate(table.items()):
        if column.dtype.kind == "O" and (changed := {c: as_text(c) for c in column.unique() if as_text(c) is not c}):
            safe.isetitem(place, column.astype(object).replace(changed))
    safe.to_csv(target, index=False, encoding="utf-8", lineterminator="\n")
