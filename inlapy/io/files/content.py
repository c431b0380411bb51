"""From a path to bytes and from bytes to text. Every reader starts here."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from pathlib import Path
from typing import IO

from inlapy.errors import DataError, InputError, listing
from inlapy.support import limits

PathLike = str | os.PathLike[str]

_UNPACKERS = {b"\x1f\x8b": gzip.open, b"BZh91AY": bz2.open, b"\xfd7zXZ\x00": lzma.open}
_PIECE_BYTES = 1 << 24
# Beyond this, a compressed stream is measured before any more of it is kept.
_BYTES_ON_TRUST = 1 << 27
# What producers pack beside a table.
_ENCLOSURE = re.compile(r"(?i)__MACOSX|citation|read.?me|licen[cs]e|metadata|\.DS_Store|\.(pdf|docx?|html?)$")
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def load(path: PathLike) -> bytes:
    """The content of a local file, unpacked if it is compressed or is a zip archive of one table."""
    if re.match(r"[A-Za-z][\w+.-]+://", str(path)):
        raise DataError(f"{path} is an address. Only local files are read: download it first.")
    try:
        file = Path(path).expanduser()
        size = file.stat().st_size
        require_size(size, path)
        with file.open("rb") as stream:
            content = _read_bounded(stream, path, size)
    except FileNotFoundError:
        raise DataError(f"There is no file {path}.") from None
    except IsADirectoryError:
        raise DataError(f"{path} is a folder, not a file.") from None
    except OSError as error:
        raise DataError(f"{path} cannot be read: {error.strerror}.") from None
    try:
        return _unpack(content, path)
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise DataError(f"{path} is compressed, but damaged or incomplete ({error}).") from None


def require_size(size: int, path: PathLike) -> None:
    if size > limits.MAX_FILE_BYTES:
        raise DataError(f"{path} is larger than the limit of {limits.MAX_FILE_BYTES:,} bytes, once unpacked.")


def require_rows(count: int, path: PathLike) -> None:
    if count > limits.MAX_ROWS:
        raise DataError(f"{path} has {count:,} rows, and the limit is {limits.MAX_ROWS:,}.")


def decode(content: bytes, path: PathLike, encoding: str | None = None, notes: list[str] | None = None) -> str:
    """Text with plain line ends. Without a mark or a stated encoding it is UTF-8, or failing that Windows-1252."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), encoding) or _unmarked_utf16(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Examples are utf-8, cp1252, cp1250 and cp932.") from None
    except UnicodeError as error:
        if encoding:
            raise DataError(f"{path} is not valid {encoding} text ({error}).") from None
        text = content.decode("utf-8", errors="replace")
        damaged = text.count("\ufffd")
        mostly_utf8 = len(text) - len(text.encode("ascii", errors="ignore")) > 2 * damaged
        text = text if mostly_utf8 else content.decode("cp1252", errors="replace")
        if notes is not None:
            notes.append(
                f"{Path(path).name} is not valid UTF-8 and was read as {'such' if mostly_utf8 else 'Windows-1252'}. "
                "If its names look wrong, give the code page with --encoding."
            )
    if "\0" in text:
        raise DataError(f"{path} is not a text file, or is damaged.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _unmarked_utf16(content: bytes) -> str | None:
    even, odd = content[0:2000:2], content[1:2000:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None


def _read_bounded(stream: IO[bytes], path: PathLike, expected: int = 0) -> bytes:
    pieces, size = [], 0
    while piece := stream.read(max(expected - size, _PIECE_BYTES)):
        size += len(piece)
        require_size(size, path)
        pieces.append(piece)
    return b"".join(pieces)


def _unpacked(stream: IO[bytes], path: PathLike) -> bytes:
    """A stream may unpack to any size, so a large one is first read through and thrown away."""
    start = stream.read(_BYTES_ON_TRUST)
    size = len(start)
    if size < _BYTES_ON_TRUST:
        require_size(size, path)
        return start
    del start
    while piece := stream.read(_PIECE_BYTES):
        size += len(piece)
        require_size(size, path)
    stream.seek(0)
    return stream.read()


def _unpack(content: bytes, path: PathLike) -> bytes:
    for magic, unpacker in _UNPACKERS.items():
        if content.startswith(magic):
            with unpacker(io.BytesIO(content)) as stream:  # type: ignore[operator]
                content = _unpacked(stream, path)
    if not content.startswith(b"PK\x03\x04"):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = [item for item in archive.infolist() if not item.is_dir() and "__MACOSX" not in item.filename]
        require_size(sum(item.file_size for item in members), path)
        if not {"[Content_Types].xml", "content.xml"}.isdisjoint(item.filename for item in members):
            return content
        members = [item for item in members if not _ENCLOSURE.search(item.filename)] or members
        if len(members) != 1:
            names = listing(item.filename for item in members)
            raise DataError(f"{path} is an archive of {len(members)} files ({names}). Unpack it and name one.")
        with archive.open(members[0]) as stream:
            return _unpacked(stream, path)
