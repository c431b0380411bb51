"""Findings as sentences that say from when a forecast cannot be believed, and what to use instead."""

from collections.abc import Sequence

from inlapy.errors import listing
from inlapy.posterior.plausibility.outlook import is_all_causes
from inlapy.posterior.plausibility.panel import Panel
from inlapy.posterior.plausibility.rules import Finding

_PURPOSES = {"projection": "deaths from all causes", "incidence": "cancers and other single causes"}
_SUITED = {True: ["projection"], False: ["incidence"], None: list(_PURPOSES)}
MOST_NAMED = 3


def sentences(findings: Sequence[Finding], panel: Panel, model_name: str | None) -> list[str]:
    """One for each kind of finding, however many populations have it. The earliest comes first."""
    kinds: dict[str, list[Finding]] = {}
    for finding in sorted(findings, key=lambda finding: (finding.start, finding.kind == "mean")):
        kinds.setdefault(finding.kind, []).append(finding)
    # Medians are no remedy for a forecast that has gone wrong in another way by then.
    if next(iter(kinds), None) != "mean":
        kinds.pop("mean", None)
    return [f"{_problem(own, panel)} {_advice(own[0], panel, model_name)}" for own in kinds.values()]


def _when(finding: Finding, panel: Panel) -> str:
    start = panel.timeline.text(finding.start)
    return start if panel.time == "year" or panel.timeline.calendar else f"{panel.time} {start}"


def _problem(findings: list[Finding], panel: Panel) -> str:
    first = findings[0]
    names = list(dict.fromkeys(own.population.name for own in findings if own.population and own.population.name))
    whose = f" for {names[0]}" if names else ""
    others = f" The same is true, then or later, for {listing(names[1:], MOST_NAMED)}." if names[1:] else ""
    return f"From {_when(first, panel)}{whose}, {first.problem}.{others}"


def _advice(finding: Finding, panel: Panel, model_name: str | None) -> str:
    if finding.advice:
        return finding.advice
    shorter = f"end the forecast before {_when(finding, panel)}"
    if finding.population is None:
        return f"Fit a longer table, or {shorter}."
    choices = ["publish medians instead of means"] if finding.kind == "mean" else []
    # A decline is dated from its beginning, which may leave no forecast worth having.
    if finding.start > panel.last + 1.5 * panel.axis.last_step and finding.kind != "decline":
        choices.append(shorter)
    models = [name for name in _SUITED[is_all_causes(finding.population)] if name != model_name]
    if models and finding.kind != "mean":
        choices.append("use the model " + " or ".join(f"{name!r} (for {_PURPOSES[name]})" for name in models))
    advice = ", or ".join(choices) or "use a shorter horizon, more years of data or a larger population"
    return f"{advice[0].upper()}{advice[1:]}."
