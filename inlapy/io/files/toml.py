"""Model and job files: TOML, as any editor on any system saves it."""

import re
import tomllib
from typing import Any

from inlapy.errors import InputError
from inlapy.io.files.content import PathLike, decode, load

_ONE_LINE_STRING = re.compile(r"""'[^'\n]*'|#.*|"((?:[^"\\\n]|\\.)*)\"""")
# A lone backslash in something shaped like a path. TOML would read the \t of "C:\tables" as a tab.
_WINDOWS_PATH = re.compile(r"^(?:[A-Za-z]:|\.\.?)\\(?!\\)|(?<!\\)\\(?![\\\"]|u[0-9A-Fa-f]{4}).*\.[A-Za-z]{2,7}$")


def read_settings(path: PathLike) -> dict[str, Any]:
    """The keys of a TOML file."""
    text = decode(load(path), path)
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        for match in _ONE_LINE_STRING.finditer(line):
            if match[1] and _WINDOWS_PATH.search(match[1]):
                forward = re.sub(r"\\+", "/", match[1])
                raise InputError(
                    f"{path}, line {number}: a backslash between double quotes starts an escape. "
                    f"Write the path as \"{forward}\", or between single quotes as '{match[1]}'."
                )
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} nests its values too deeply.") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = lines[int(place[1]) - 1].strip()[:200] if place else ""
        raise InputError(f"{path} is not valid TOML: {error}.{_hint(line)}" + f"\n  {line}" * bool(line)) from None


def _hint(line: str) -> str:
    if re.search("[\u201c\u201d\u201e\u2018\u2019]", line):
        return ' Replace the curly quotes by straight ones (").'
    if "\u00a0" in line:
        return " Replace the non-breaking space by an ordinary one."
    if re.search(r"=\s*(True|False|TRUE|FALSE)\b", line):
        return " Write true and false in lower case."
    if re.search(r"=\s*[A-Za-z]", line):
        return " Put text between quotes."
    return ""
