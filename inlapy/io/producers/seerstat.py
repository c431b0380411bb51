"""SEER*Stat may export bare codes without headings. The .dic file that it writes beside them explains both."""

import csv
import io
import re
from pathlib import Path

from inlapy.io.files.content import PathLike, decode, load
from inlapy.io.files.sheets import is_text, split_text
from inlapy.io.layout.blocks import Block, blocks_of
from inlapy.io.reading import Reading

_SEPARATORS = {"tab": "\t", "comma": ",", "semicolon": ";", "semi-colon": ";", "space": " "}


def opened(content: bytes, path: PathLike, reading: Reading) -> list[Block] | None:
    """The export with its headings and labels written out."""
    file = Path(str(path).removesuffix(".gz")).expanduser().with_suffix(".dic")
    sections = _sections(decode(load(file), file)) if file.is_file() and is_text(content) else {}
    options = sections.get("Export Options", {})
    variables = next((entries for name, entries in sections.items() if name.endswith("Variables")), {})
    names = [name for key, name in variables.items() if re.fullmatch(r"Var\d+Name", key)]
    headed = options.get("Variable names included", "").lower() == "true"
    coded = "numeric" in options.get("Variable format", "").lower()
    if not options or not names or (headed and not coded):
        return None
    text = decode(content, path, reading.choices.encoding, reading.notes)
    sheet = split_text(text, _SEPARATORS.get(options.get("Field delimiter", "").lower(), "\t"), path)
    formats = [sections.get(f"Format={name}", {}) if coded else {} for name in names]
    written = io.StringIO()
    writer = csv.writer(written, delimiter="\t")
    writer.writerow(names)
    for line, row in zip(sheet.lines[headed:], sheet.rows[headed:], strict=True):
        if any(row) and len(row) != len(names):
            raise reading.error(f"it has {len(row)} cells, but {file.name} lists {len(names)} variables.", line)
        if unexplained := [cell for labels, cell in zip(formats, row, strict=False) if labels and cell not in labels]:
            raise reading.error(f"{file.name} does not explain the code {unexplained[0]!r}.", line)
        writer.writerow([labels.get(cell, cell) for labels, cell in zip(formats, row, strict=False)])
    reading.note(f"took its headings and labels from {file.name}.")
    return blocks_of(written.getvalue().encode("utf-8-sig"), path, reading, stacked=True)


def _sections(text: str) -> dict[str, dict[str, str]]:
    parts = re.split(r"(?m)^\[(.*)\] *$", text)
    return {
        name: {key.strip(): value.strip().strip('"') for key, value in re.findall(r"(?m)^([^=\n]+)=(.*)$", body)}
        for name, body in zip(parts[1::2], parts[2::2], strict=True)
    }
