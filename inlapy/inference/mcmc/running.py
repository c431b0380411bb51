"""Advance the chains, in other processes where that pays. Neither the slices nor the processes change a draw."""

import math

import numpy as np

from inlapy.inference.gaussian.target import Target
from inlapy.inference.mcmc.chain import Chain, Record
from inlapy.support import progress
from inlapy.support.parallel import usable_cores
from inlapy.support.threads import quiet_numerics

# The work between two updates of the progress bar, each of which sends the model to the processes again.
SLICE_WORK = 15.0


def advance(
    target: Target, chains: list[Chain], draws: int, thinning: int, cost: float, cores: int | None
) -> tuple[list[Chain], list[Record]]:
    """`cost` is the expected work of the whole stretch."""
    records = [Record() for _ in chains]
    done = 0
    for piece in np.array_split(np.arange(draws), min(draws, math.ceil(cost / SLICE_WORK))):
        progress.tick("Sampling", done, draws)
        tasks = [(target, chain, len(piece), thinning) for chain in chains]
        if cores == 1:
            results = [_run_chain(*task) for task in tasks]
        else:
            from joblib import Parallel, delayed

            workers = Parallel(min(len(chains), cores or usable_cores()), max_nbytes=None)
            results = workers(delayed(_run_chain)(*task) for task in tasks)
        chains = [chain for chain, _ in results]
        done += len(piece)
        for record, (_, more) in zip(records, results, strict=True):
            record.extend(more)
    return chains, records


def _run_chain(target: Target, chain: Chain, draws: int, thinning: int) -> tuple[Chain, Record]:
    with quiet_numerics():
        return chain, chain.run(target, draws, thinning)
