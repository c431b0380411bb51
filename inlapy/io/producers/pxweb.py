"""PxWeb, which many statistical offices use: its PC-Axis files, and CSV headings such as `Total 2018`."""

import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from inlapy.io.files.cells import labelled
from inlapy.io.files.content import PathLike, decode, require_rows
from inlapy.io.labels.codes import clean
from inlapy.io.labels.names import MEASURES, role_of
from inlapy.io.labels.periods import parse_period
from inlapy.io.layout.blocks import Block
from inlapy.io.reading import Reading

_START = re.compile(rb'(\xef\xbb\xbf)?\s*(CHARSET|AXIS-VERSION|CODEPAGE|LANGUAGES?|MATRIX|DECIMALS|TITLE)="?[^\n]*;')
_ENTRY = re.compile(r'([A-Z][A-Z0-9-]*)(?:\[([\w-]+)\])?(?:\(((?:"[^"]*",?\s*)+)\))?\s*=((?:"[^"]*"|[^";])*);')
_TIME = r"[12]\d{3}(?:-[12]\d{3}|[MQKW]\d\d?)?"
_JOINED = (re.compile(rf"(?P<rest>.*\S) (?P<time>{_TIME})"), re.compile(rf"(?P<time>{_TIME}) (?P<rest>.+)"))

Keywords = dict[tuple[str, str], list[str]]


def regularised(block: Block, reading: Reading) -> Block:
    """Joined headings become two rows of headings."""
    names = block.header[-1]
    for pattern in _JOINED if len(block.header) == 1 else ():
        found = [pattern.fullmatch(name) for name in names]
        first = next((at for at, parts in enumerate(found) if parts), 0)
        joined = [parts for parts in found[first:] if parts and re.search(r"[^\W\d]{2}", parts["rest"])]
        is_long = any(role_of(name) in (*MEASURES, "value", "year") for name in names[:first])
        if not first or len(joined) < len(names) - first or is_long or any(map(reading.mentions, names[first:])):
            continue
        if not any((period := parse_period(name)) and period.lower > 0 for name in names):
            upper = [*[""] * first, *(parts["rest"] for parts in joined)]
            return replace(block, header=[upper, [*names[:first], *(parts["time"] for parts in joined)]])
    return block


def opened(content: bytes, path: PathLike, reading: Reading) -> list[Block] | None:
    if not _START.match(content):
        return None
    stated = re.search(rb'CODEPAGE="([\w-]+)"', content[:2000])
    text = decode(content, path, reading.choices.encoding or (stated[1].decode() if stated else None), reading.notes)
    head, *data = re.split(r"(?:^|(?<=;))\s*DATA\s*=", text, maxsplit=1, flags=re.MULTILINE)
    keywords = _keywords(head, reading)
    names = [*keywords.get(("STUB", ""), []), *keywords.get(("HEADING", ""), [])]
    if any(key == "KEYS" for key, _ in keywords):
        raise reading.error("it is a PC-Axis file with KEYS, which cannot be read. Download the table as CSV.")
    levels = [keywords.get(("VALUES", name), []) for name in names]
    size = math.prod(map(len, levels))
    require_rows(size, path)
    cells = re.findall(r'[^\s,;"]+', "".join(data))
    if not names or len(cells) != size or not size:
        raise reading.error(f"this PC-Axis file has {len(cells):,} values for {size:,} cells. Download it again.")
    positions = np.unravel_index(np.arange(size), [len(own) for own in levels])
    columns = {name: labelled(at, own) for name, at, own in zip(names, positions, levels, strict=True)}
    contents = names.index(own[0]) if (own := keywords.get(("CONTVARIABLE", ""))) and own[0] in names else 0
    unit = keywords.get(("UNITS", ""), [""])
    units = [keywords.get(("UNITS", label), unit)[0] for label in levels[contents]]
    columns["unit of measure"] = labelled(positions[contents], units)
    codes, values = pd.factorize(np.array(cells, dtype=object))
    columns["value"] = labelled(codes, [value if value.strip(".") else ".." for value in values])
    reading.dash, reading.place = "zero", "value"
    titles = [keywords[key, ""] for key in ("TITLE", "CONTENTS") if (key, "") in keywords]
    header = ["year" if ("TIMEVAL", name) in keywords else name for name in columns]
    body = pd.DataFrame(dict(enumerate(columns.values())), index=pd.RangeIndex(1, size + 1))
    return [Block("", titles, [header], body, [], decimal=".")]


def _keywords(head: str, reading: Reading) -> Keywords:
    """The strings of each keyword and variable, in English if the file has it."""
    by_language: dict[str, Keywords] = {}
    for key, language, variable, value in _ENTRY.findall(head):
        strings = re.findall(r'"([^"]*)"', re.sub(r'"[ \t]*\n\s*"', "", value))  # A long string runs over lines.
        by_language.setdefault(language, {})[key, clean(variable.strip('"'))] = [clean(own) for own in strings] or [""]
    if not any(key == "VALUES" for key, _ in by_language.get("en", {})):
        return by_language.get("", {})
    reading.note("read its English labels.")
    return by_language["en"]
