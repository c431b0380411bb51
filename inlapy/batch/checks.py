"""Find the mistakes of a job before any fit starts."""

import warnings

from inlapy.batch.attempt import NO_FUTURE, reason
from inlapy.batch.job import BatchJob
from inlapy.batch.tasks import Task
from inlapy.errors import InlapyWarning, InputError, unknown
from inlapy.fitting import METHODS, build_model, check_sampling
from inlapy.jobs.inputs import choose_model, periods_ahead
from inlapy.jobs.results import fit_arguments
from inlapy.posterior.future import future_rows
from inlapy.support.threads import quiet_numerics


def check_settings(batch: BatchJob) -> None:
    for job in batch.models.values():
        if job.method not in METHODS:
            raise InputError(unknown("method", job.method, METHODS))
        check_sampling(job.ess, job.budget, None)
        choose_model(job)


def check_models(tasks: list[Task]) -> None:
    """A fault that is the same in every stratum is the job's. Any other is left for its own fit to report."""
    for model in dict.fromkeys(task.model for task in tasks):
        faults = (find_fault(task) for task in tasks if task.model == model)
        if (first := next(faults)) and all(fault == first for fault in faults):
            raise InputError(f"No stratum can be fitted with {model}. {first}")


def find_fault(task: Task) -> str:
    """Build the model and the forecast's rows without fitting. Returns what is wrong, or nothing."""
    job, inputs = task.job, task.inputs
    if task.fault:
        return task.fault
    if inputs.future is not None and inputs.future.empty:
        return NO_FUTURE
    arguments = fit_arguments(job, inputs)
    structure = {name: arguments[name] for name in ("family", "exposure", "weights", "graphs") if name in arguments}
    try:
        with quiet_numerics(), warnings.catch_warnings(action="ignore", category=InlapyWarning):
            model = build_model(choose_model(job), inputs.table, **structure)
            if periods := periods_ahead(job, inputs, model):
                future_rows(model, periods, job.time, inputs.future)
    except Exception as error:
        return reason(error)
    return ""
