"""What a job will do as it was told, but its author may not have meant."""

import pandas as pd

from inlapy.formula.frame import columns_in
from inlapy.formula.syntax import parse_sides
from inlapy.io.tidy.nesting import nesting_notes, total_notes
from inlapy.jobs.job import Job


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
