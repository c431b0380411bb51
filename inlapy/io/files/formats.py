"""What kind of file some bytes are, and the data frames in the files of Parquet, Stata and R."""

import importlib
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any

import pandas as pd

from inlapy.errors import DataError, InlapyError, InputError
from inlapy.io.files.content import PathLike, require_rows

_STATA = re.compile(rb"<stata_dta>|[\x6e-\x73][\x01\x02]\x01\x00")
_R_WORKSPACE = re.compile(rb"RD[XA][23]\n")
_R_OBJECT = re.compile(rb"X\n\0\0\0[\x02\x03]")
_EXPORT = "Export the table as CSV from the program that made it."
_DOWNLOAD = "Download the table as CSV or xlsx instead."
# How each kind of file that is not read begins, what it is, and what to do.
_UNREAD = [
    (rb"version https://git-lfs", "a Git LFS pointer, not the data", "Fetch the data with git lfs pull."),
    (rb"(?i)\s*<(!doctype|html|\?xml|table)", "a web page or XML", "Open it in a spreadsheet and save it as xlsx."),
    (rb'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:', "a JSON file", _DOWNLOAD),
    (rb"%PDF-", "a PDF document", _DOWNLOAD),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a", "a picture", _DOWNLOAD),
    (rb"\$FL[23]", "an SPSS file", _EXPORT),
    (rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}", "a SAS file", _EXPORT),
    (rb"ARROW1|FEA1", "a Feather file", "Save it as Parquet or CSV."),
    (rb"\x89HDF|CDF[\x01\x02\x05]", "an HDF5 or NetCDF file", _EXPORT),
    (rb"SQLite format 3|\0\x01\0\0Standard (Jet|ACE)", "a database", _EXPORT),
    (
        rb"[\x03\x30\x83\x8b].[\x01-\x0c][\x01-\x1f]...\0",
        "a dBase file",
        "Open it in a spreadsheet and save it as xlsx.",
    ),
    (rb"\x80[\x02-\x05]", "a Python pickle", _EXPORT),
    (rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar", "a 7z, RAR, zstd or tar archive", "Unpack it first."),
    (rb"PK\x03\x04.*word/", "a Word document", "Copy its table into a spreadsheet and save that as xlsx."),
]
# Enough to reach the mark of a tar archive, and the first names in a Word document.
_BYTES_EXAMINED = 4096


def refuse_unread(content: bytes, path: PathLike) -> None:
    start = content[:_BYTES_EXAMINED].removeprefix(b"\xef\xbb\xbf")
    for mark, kind, advice in _UNREAD:
        if re.match(mark, start, re.DOTALL):
            raise DataError(f"{path} is {kind}, and cannot be read as a table. {advice}")


def library(module: str, extra: str, kind: str, path: PathLike) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f'{path} is {kind}. To read it: pip install "inlapy[{extra}]"') from None


@contextmanager
def damage_named(problem: str) -> Iterator[None]:
    """Libraries raise a dozen unrelated types on a damaged file, and warn of styles that do not matter here."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InlapyError, ImportError, MemoryError):
        raise
    except Exception as error:
        raise DataError(f"{problem} ({error}).") from None


def holds_frames(content: bytes) -> bool:
    return _is_parquet(content) or any(mark.match(content) for mark in (_STATA, _R_WORKSPACE, _R_OBJECT))


def _is_parquet(content: bytes) -> bool:
    return content.startswith(b"PAR1") and b"\0" in content


def frames_of(content: bytes, path: PathLike) -> dict[str, pd.DataFrame]:
    """The tables of a file that `holds_frames`. Only those of an R workspace have names."""
    if _is_parquet(content):
        return {"": _parquet(content, path)}
    frames = {"": _stata(content, path)} if _STATA.match(content) else _r(content, path)
    for frame in frames.values():
        require_rows(len(frame), path)
    return frames


def _parquet(content: bytes, path: PathLike) -> pd.DataFrame:
    parquet = library("pyarrow.parquet", "parquet", "a Parquet file", path)
    with damage_named(f"{path} is a damaged Parquet file"):
        file = parquet.ParquetFile(io.BytesIO(content))
        require_rows(file.metadata.num_rows, path)
        frame = file.read().to_pandas()
    return frame.reset_index(drop=not any(frame.index.names))


def _stata(content: bytes, path: PathLike) -> pd.DataFrame:
    with damage_named(f"{path} is a Stata file that cannot be read"):
        frame = pd.read_stata(io.BytesIO(content))
    # By way of text, a single-precision 0.1 stays 0.1.
    singles = [name for name in frame.columns if frame[name].dtype == "float32"]
    return _plain(frame.astype(dict.fromkeys(singles, str)).astype(dict.fromkeys(singles, float)))


def _r(content: bytes, path: PathLike) -> dict[str, pd.DataFrame]:
    rdata = library("rdata", "r", "an R file", path)
    with damage_named(f"{path} is an R file that cannot be read"):
        is_workspace = bool(_R_WORKSPACE.match(content))
        parsed = rdata.parser.parse_data(content, extension=".rda" if is_workspace else ".rds")
        converted = rdata.conversion.convert(parsed)
        objects = converted if is_workspace else {"": converted}
        frames = {str(name): _plain(frame) for name, own in objects.items() if (frame := _r_table(own)) is not None}
    if not frames:
        raise DataError(f"{path} holds no data frame, and no matrix with row and column names. Save one by itself.")
    return frames


def _r_table(value: Any) -> pd.DataFrame | None:
    if not isinstance(value, pd.DataFrame):
        if len(getattr(value, "coords", ())) != 2 or value.ndim != 2:
            return None
        value = value.to_pandas()
    is_numbered = list(map(str, value.index)) == [str(row) for row in range(1, len(value) + 1)]
    # Rows that were picked from a larger frame keep their old numbers, but a matrix may be named by its ages.
    is_picked = value.index.dtype.kind in "iu"
    value = value.rename(columns=str).rename_axis(index="row.names", columns=None)
    return value.reset_index(drop=is_numbered or is_picked)


def _plain(frame: pd.DataFrame) -> pd.DataFrame:
    """With the types that a CSV file would give: 64-bit numbers, and text."""
    columns = {}
    for name, column in frame.items():
        if column.dtype.kind in "iuf":
            columns[name] = column.astype(float if column.dtype.kind == "f" or column.isna().any() else "int64")
        else:
            columns[name] = column.astype(object).where(column.notna(), None).infer_objects()
    return pd.DataFrame(columns)
