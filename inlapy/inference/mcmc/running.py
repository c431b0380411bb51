"""Advance the chains, in other processes where that pays. Neither the slices nor the processes change a draw."""

import math

import numpy as np

from inlapy.inference.mcmc.chain import Chain, Record
from inlapy.lgm.model import Model
from inlapy.support import progress
from inlapy.support.threads import quiet_numerics

# In units of work. It paces the progress bar.
SLICE = 15.0


def advance(
    model: Model, chains: list[Chain], draws: int, thinning: int, cost: float, cores: int | None
) -> tuple[list[Chain], list[Record]]:
    """`cost` is the expected work of the whole stretch."""
    records, done = [Record() for _ in chains], 0
    for piece in np.array_split(np.arange(draws), min(draws, math.ceil(cost / SLICE))):
        progress.tick("Sampling", done, draws)
        tasks = [(model, chain, len(piece), thinning) for chain in chains]
        if cores == 1:
            results = [_run_chain(*task) for task in tasks]
        else:
            from joblib import Parallel, cpu_count, delayed

            workers = Parallel(min(len(chains), cores or cpu_count()), max_nbytes=None)
            results = workers(delayed(_run_chain)(*task) for task in tasks)
        chains, done = [chain for chain, _ in results], done + len(piece)
        for record, (_, more) in zip(records, results, strict=True):
            record.extend(more)
    return chains, records


def _run_chain(model: Model, chain: Chain, draws: int, thinning: int) -> tuple[Chain, Record]:
    with quiet_numerics():
        return chain, chain.run(model, draws, thinning)
