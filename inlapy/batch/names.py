"""Users' labels as names of folders and columns."""

import hashlib
import re
import unicodedata

from inlapy.inference.marginals import SUMMARIES

LONGEST = 24
_WORD = re.compile(r"[a-z0-9]+(?:[-_][a-z0-9]+)*")
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|com[0-9]|lpt[0-9]")
_OUR_COLUMNS = {
    *("model", "status", "message", "path", "reliable", "method", "seconds", "seed", "rows", "rank"),
    *("coverage", "dss", "crps", "crps_log", "width", "horizon", "below", "above", "pit_mean", "cells"),
    *("term", "level", "group", "parameter", "coefficient", "probability", *SUMMARIES),
    *("forecast", "standard", "ages", "per", "up_to_age", "reference", "structure", "forecast_warnings"),
}


def folder_name(label: str) -> str:
    """A short lower-case word stays as it is. Any other label is reduced to one, and a digest of it is added.

    So the name is legal on every system, differs from all others whatever the case, and depends on no other label.
    """
    if _WORD.fullmatch(label) and len(label) <= LONGEST and not _WINDOWS_DEVICE.fullmatch(label):
        return label
    letters = unicodedata.normalize("NFKD", label.casefold()).encode("ascii", "ignore").decode()
    word = "-".join(_WORD.findall(letters))[:LONGEST].rstrip("-_") or "x"
    return f"{word}--{hashlib.sha256(label.encode(errors='replace')).hexdigest()[:12]}"


def column_name(stratum: str) -> str:
    """The heading of a stratum in the index and the combined tables, which have some columns of their own."""
    return f"{stratum}_stratum" if stratum in _OUR_COLUMNS else stratum
