"""Many fits from one job: one for each stratum and model, in local processes or on a Dask cluster."""

from inlapy.batch.result import Batch, load
from inlapy.batch.running import plan, run

__all__ = ["Batch", "load", "plan", "run"]
