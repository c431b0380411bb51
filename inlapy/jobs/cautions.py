"""What a job will do as it was told, but its author may not have meant."""

import pandas as pd

from inlapy.formula.frame import columns_in
from inlapy.formula.syntax import parse_sides
from inlapy.io.tidy.nesting import nesting_notes, total_notes
from inlapy.jobs.job import Job
from inlapy.mortality.life_tables.causes import could_be_all_causes
from inlapy.plots.wording import NEUTRAL, events_of
from inlapy.posterior.fit import Fit


def cautions_on(job: Job, table: pd.DataFrame) -> list[str]:
    if job.formula is None:
        return [f"A named model takes no weights, so the column {job.weights} was not used."] if job.weights else []
    response, right = parse_sides(job.formula)
    used = {job.weights, *columns_in(response), *columns_in(right)}
    notes = total_notes(table)
    if not notes and response.kind == "name":
        counts = table.drop(columns={"deaths"} - {response.value}, errors="ignore")
        notes = nesting_notes(counts.rename(columns={response.value: "deaths"}))
    is_scaled = job.exposure or job.family == "gaussian" or any(node.is_call("offset") for node in right.walk())
    if "exposure" in table and "exposure" not in used and not is_scaled:
        notes.append("The formula does not use the column exposure, so its rates are counts. See --exposure.")
    return notes


def advice_on(job: Job, fit: Fit) -> list[str]:
    """The flags that would give a better projection or a better report, where the job left the choice open."""
    if not fit.named:
        return []
    advice = []
    is_default = job.model is None and fit.named["name"] == "projection"
    if is_default and (events_of(fit) == "cases" or not could_be_all_causes(fit.data, fit.named["group"])):
        advice.append(
            "This looks like a cancer or another single cause, and the default model is made for deaths from all "
            "causes. Run it again with --model incidence."
        )
    if events_of(fit) == NEUTRAL and not job.events:
        advice.append(
            "It is not clear whether the counts are cases or deaths, so they are called events. "
            "Say which with --events cases or --events deaths."
        )
    return advice
