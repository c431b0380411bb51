"""The user's word for what the data count. The tidy table calls the column `deaths` whatever it holds."""

import re
from collections.abc import Iterable

from inlapy.io.labels.names import role_of, words
from inlapy.io.layout.blocks import pick_sheet
from inlapy.io.reading import Choices, Reading, listed
from inlapy.io.sources import open_blocks
from inlapy.jobs.job import Job
from inlapy.plots.wording import NEUTRAL

# They match words in lower case and without accents. A dot stands where an umlaut may have been damaged.
# Fallzahlen is in neither, since German registries use it for both.
_WORDS = {
    "deaths": re.compile(
        r"\b(n?deaths?|dead|died|dths?|gestorbene|(sterbe|todes)f.{1,2}lle|deces|defunciones|muertes|decessi|dod[ae])\b"
        r"|\bmortalit"
    ),
    "cases": re.compile(r"\b(n?cases?|inciden(t|ce)|inzidenz|f.{1,2}lle|neuerkrankungen|casos)\b"),
}
# Where a note on reading speaks of the counts, and not of a flag, a column or a file.
_COUNTS = re.compile(r"((?<=\d )|(?<=\bno )|(?<=\bthe )|(?<=\bread as )|(?<=\bcells of ))deaths?\b(?!\.\w)")


def events_in_file(job: Job) -> str | None:
    """By the heading of the counts, or else by the file's title. None if they say neither or both."""
    reading = Reading(job.data.name, Choices(encoding=job.reading.get("encoding")))
    blocks = open_blocks(job.data, reading)
    if job.reading.get("sheet") is not None:
        blocks = [pick_sheet(blocks, job.reading["sheet"], reading)]
    chosen = [own for role, own in job.reading.get("columns", {}).items() if role_of(role) == "deaths"]
    if chosen:
        return _word_in(listed(chosen[0]))
    headings = [cell for block in blocks for row in block.header for cell in row if role_of(cell) == "deaths"]
    return _word_in(headings or [cell for block in blocks for row in (*block.titles, *block.header) for cell in row])


def _word_in(texts: Iterable[str]) -> str | None:
    found = {word for text in texts for word, pattern in _WORDS.items() if pattern.search(words(text))}
    return found.pop() if len(found) == 1 else None


def choose_events(job: Job, in_file: str | None) -> str | None:
    """None leaves it to the rates, which may show that they are of deaths from all causes."""
    if job.events:
        return job.events
    if not is_incidence(job):
        return in_file
    # That model takes cases in a column `deaths`, and it takes deaths from one cause too.
    return NEUTRAL if in_file == "deaths" else "cases"


def is_incidence(job: Job) -> bool:
    return (job.model or "").strip().lower() == "incidence"


def reworded(notes: list[str], events: str | None) -> list[str]:
    """The reader's notes say deaths for any count."""
    return notes if events == "deaths" else [_COUNTS.sub(lambda _: events or NEUTRAL, note) for note in notes]
