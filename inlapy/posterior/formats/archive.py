"""Saved fits: a zip of one JSON file and NumPy arrays. Nothing is pickled. `contents.py` says what they hold."""

import json
import math
import zipfile
import zlib
from os import PathLike
from pathlib import Path

import numpy as np

from inlapy.errors import DataError, InlapyError
from inlapy.posterior.formats import format1, format2
from inlapy.posterior.formats.contents import Contents, Folders
from inlapy.support.atomic import replacing
from inlapy.support.limits import MAX_FILE_BYTES
from inlapy.support.version import __version__

FORMAT = 2
READERS = {1: format1.read, 2: format2.read}
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError)
_NONSENSE = (LookupError, ValueError, TypeError, AttributeError, RuntimeError, ArithmeticError)


def write(path: str | PathLike[str], contents: Contents) -> None:
    manifest, folders = format2.store(contents)
    manifest = {"format": FORMAT, "inlapy": __version__} | manifest
    with replacing(Path(path)) as scratch, zipfile.ZipFile(scratch, "w") as zipped:
        zipped.writestr(zipfile.ZipInfo("fit.json"), json.dumps(manifest, indent=1, default=np.generic.item))
        for folder, own in folders.items():
            for name, values in own.items():
                with zipped.open(zipfile.ZipInfo(f"{folder}/{name}.npy"), "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, np.asarray(values, order="C"), allow_pickle=False)


def read(path: str | PathLike[str]) -> Contents:
    if not Path(path).is_file():
        raise DataError(f"There is no file {path}.")
    try:
        with zipfile.ZipFile(path) as zipped:
            if (size := sum(member.file_size for member in zipped.infolist())) > 4 * MAX_FILE_BYTES:
                raise DataError(f"It unpacks to {size:,} bytes; the limit is {4 * MAX_FILE_BYTES:,}.")
            manifest = json.loads(zipped.read("fit.json"))
            if manifest["format"] > FORMAT:
                raise DataError(
                    f"inlapy {manifest['inlapy']} wrote it in format {manifest['format']}, and this is inlapy "
                    f"{__version__}, which reads up to format {FORMAT}. Upgrade inlapy."
                )
            return READERS[manifest["format"]](manifest, _read_folders(zipped))
    except InlapyError as error:
        raise DataError(f"{path} cannot be opened. {error}") from None
    except (*_DAMAGE, *_NONSENSE) as error:
        raise DataError(f"{path} is damaged, or is not a fit that inlapy saved ({error}).") from None


def _read_folders(zipped: zipfile.ZipFile) -> Folders:
    folders: Folders = {}
    for path in (path for path in zipped.namelist() if path.endswith(".npy")):
        # Read by hand, so that a damaged header cannot ask for more memory than the member holds.
        with zipped.open(path) as member:
            np.lib.format.read_magic(member)
            shape, _, dtype = np.lib.format.read_array_header_1_0(member)
            values = np.frombuffer(bytearray(member.read()), dtype) if math.prod(shape) else np.zeros(0, dtype)
        folder, _, name = path.removesuffix(".npy").partition("/")
        folders.setdefault(folder, {})[name] = values.reshape(shape)
    return folders
