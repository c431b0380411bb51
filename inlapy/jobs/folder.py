"""A folder of results that appears whole or not at all, and never replaces a file that inlapy did not write."""

import itertools
import json
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from inlapy.errors import InputError, listing

# Lists the files that inlapy wrote in the folder.
MANIFEST = ".inlapy-files.json"
# Starts the name of a folder that is still being written.
SCRATCH = ".inlapy-part-"
WORKBOOK = "results.xlsx"
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBERS = re.compile(r"-?[0-9.]+(e[+-]?[0-9]+)?(\|-?[0-9.]+(e[+-]?[0-9]+)?)*")


def check_folder(folder: Path) -> None:
    """Before any long work."""
    nearest = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    if not nearest.is_dir():
        raise InputError(f"The results cannot go in {folder}, because {nearest} is a file.")


@contextmanager
def publishing(folder: Path) -> Iterator[Path]:
    """A scratch folder whose files move to `folder` if the block succeeds. Earlier results there are removed.

    If one of those cannot be, as when Excel has it open, they all stay, and the new ones are kept in a subfolder.
    """
    check_folder(folder)
    created = [place for place in (folder, *folder.absolute().parents) if not place.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = new_scratch(folder)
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


def new_scratch(folder: Path) -> Path:
    """It inherits the folder's permissions. On Windows, files made in `mkdtemp`'s stay closed to other users."""
    scratch = folder / f"{SCRATCH}{secrets.token_hex(4)}"
    scratch.mkdir()
    return scratch


def own_files(folder: Path) -> set[str]:
    try:
        return {name for name in json.loads((folder / MANIFEST).read_text(encoding="utf-8")) if name == Path(name).name}
    except (OSError, ValueError, TypeError):
        return set()


def _move(scratch: Path, folder: Path) -> None:
    new, old = {path.name for path in scratch.iterdir()}, own_files(folder)
    if foreign := sorted(name for name in new - old if (folder / name).exists()):
        raise InputError(f"{folder} holds {listing(foreign)}, which inlapy did not write. Choose another --out.")
    _record(new | old, scratch, folder)
    earlier = new_scratch(folder)
    # The summary goes first and comes back last, so that a folder that has one is whole.
    leaving = sorted((name for name in old if (folder / name).is_file()), key=lambda name: name != "summary.json")
    arriving = sorted(new, key=lambda name: name == "summary.json")
    moves = [(folder / name, earlier / name) for name in leaving]
    moves += [(scratch / name, folder / name) for name in arriving]
    done: list[tuple[Path, Path]] = []
    try:
        for source, target in moves:
            source.replace(target)
            done.append((source, target))
    except BaseException as error:
        whereabouts = _undo(done, earlier, folder)
        _record(old | new & {path.name for path in folder.iterdir()}, scratch, folder)
        if not isinstance(error, OSError):
            raise
        if any(scratch.iterdir()):
            whereabouts += f", and the new ones are in {_kept(scratch, 'new-results')}"
        raise InputError(
            f"{folder / source.name} cannot be replaced ({error.strerror or error}). If it is open in Excel or "
            f"another program, close it and run again. {whereabouts}."
        ) from None
    _record(new, scratch, folder)
    shutil.rmtree(earlier, ignore_errors=True)


def _undo(moves: list[tuple[Path, Path]], earlier: Path, folder: Path) -> str:
    """Says where the earlier results are now."""
    try:
        for source, target in reversed(moves):
            target.replace(source)
    except OSError:
        return f"Those earlier results that are no longer in {folder} are in {_kept(earlier, 'earlier-results')}"
    earlier.rmdir()
    return "The earlier results are unchanged"


def _kept(scratch: Path, name: str) -> Path:
    """Give a scratch folder a free name that no later run clears away."""
    places = (scratch.with_name(name if number == 1 else f"{name}-{number}") for number in itertools.count(1))
    return scratch.rename(next(place for place in places if not place.exists()))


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
        elif column.dtype == np.float64:
            # Python writes the same digits as NumPy in half the time.
            safe.isetitem(place, column.astype(object))
    safe.to_csv(target, index=False, encoding="utf-8", lineterminator="\n")
