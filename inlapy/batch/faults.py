"""Find the strata that a file's unreadable rows belong to, so that they fail and the others are fitted."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import pandas as pd

from inlapy.errors import DataError
from inlapy.io.labels.codes import as_code, code_key
from inlapy.io.labels.names import find_column, is_total, is_unknown
from inlapy.io.layout.faults import Fault, collecting_faults
from inlapy.jobs.inputs import Inputs, read_inputs
from inlapy.jobs.job import Job

Stratum = tuple[str, ...]


@dataclass(frozen=True)
class Faults:
    """`error` is what stopped the plain reading of the files."""

    found: list[Fault] = field(default_factory=list)
    error: DataError | None = None

    def by_stratum(
        self, table: pd.DataFrame, by: list[str], strata: list[Stratum], where: Mapping[str, object]
    ) -> tuple[dict[Stratum, str], list[str]]:
        """The first fault of each stratum that has one, and notes on the faults that belong to none.

        A row of the population belongs to every stratum that shares it. A stratum may have lost all its rows.
        """
        if self.error is None:
            return {}, []
        selected = [column for name in where if (column := find_column(name, table.columns))]
        levels = {name: {code_key(as_code(value)) for value in table[name].unique()} for name in (*by, *selected)}
        keys = {stratum: set(zip(by, map(code_key, stratum), strict=True)) for stratum in strata}
        first: dict[Stratum, str] = {}
        notes = []
        for labels, message in self._distinct(levels, table).items():
            own = {name: code_key(label) for name, label in labels}
            if any(own[name] not in levels[name] for name in selected if name in own):
                continue
            given = {(name, own[name]) for name in by if name in own}
            hit = [stratum for stratum in strata if given <= keys[stratum]]
            lost = tuple(label for name, label in labels if name in by)
            if not hit and len(lost) == len(by) and not any(is_total(label) or is_unknown(label) for label in lost):
                hit = [lost]
            first = dict.fromkeys(hit, message) | first
            if not hit:
                notes.append(f"{message} That row is in no stratum, so its value was taken as missing.")
        if all(stratum in first for stratum in strata):
            raise self.error
        return first, notes

    def _distinct(self, levels: dict[str, set[str]], table: pd.DataFrame) -> dict[tuple[tuple[str, str], ...], str]:
        """The first message for each combination of labels in the columns of `levels`."""
        messages: dict[tuple[tuple[str, str], ...], str] = {}
        for fault in self.found:
            # The population's file may have its own name for a column, which its labels then identify.
            foreign = [label for name, label in fault.labels.items() if not find_column(name, table.columns)]
            labels = []
            for name, known in levels.items():
                column = find_column(name, fault.labels)
                candidates = [fault.labels[column]] if column else [own for own in foreign if code_key(own) in known]
                if len(candidates) == 1:
                    labels.append((name, candidates[0]))
            messages.setdefault(tuple(labels), fault.message)
        return messages


def read_around_faults(job: Job) -> tuple[Inputs, Faults]:
    """The faulty values are missing from the table. If that does not make it readable, the first error stands."""
    try:
        return read_inputs(job), Faults()
    except DataError as error:
        with collecting_faults() as refusals, suppress(DataError):
            return read_inputs(job), Faults([fault for own in refusals for fault in own], error)
        raise
