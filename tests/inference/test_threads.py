"""Threads that share one fit get the draws that each would get alone."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import inlapy
from inlapy.support.threads import quiet_numerics
from tests import dense
from tests.inference.test_backends import BACKENDS


@pytest.fixture
def frequent_switches():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    yield
    sys.setswitchinterval(interval)


@pytest.mark.parametrize("backend", BACKENDS)
def test_two_threads_sample_one_fit(backend, monkeypatch, frequent_switches):
    monkeypatch.setenv("INLAPY_FACTOR", backend)
    table = dense.table_of(age=range(5), year=range(8))
    table["y"] = np.random.default_rng(0).poisson(np.exp(6 - (0.1 + 0.03 * table["age"]) * table["year"]))
    formula = "y ~ 0 + rw1(age, sum=None) + iid(age, mean=1) * rw1(year, drift=True) + iid(age, year)"
    fit = inlapy.fit(formula, table, method="laplace")

    def draw(seed):
        return fit.sample(60, seed=seed).eta.to_numpy()

    seeds = range(6)
    alone = [draw(seed) for seed in seeds]
    with ThreadPoolExecutor(2) as pool:
        np.testing.assert_array_equal(list(pool.map(draw, seeds)), alone)


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def test_the_limit_on_blas_lasts_until_the_last_thread_leaves():
    entered, may_leave = threading.Event(), threading.Event()

    def stay():
        with quiet_numerics():
            entered.set()
            may_leave.wait(60)

    with threadpool_limits(2, user_api="blas"):
        before = blas_threads()
        other = threading.Thread(target=stay)
        with quiet_numerics():
            other.start()
            entered.wait(60)
        during = blas_threads()
        may_leave.set()
        other.join()
        assert during == {1}
        assert blas_threads() == before
