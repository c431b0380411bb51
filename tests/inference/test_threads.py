"""Threads that share one fit get the draws that each would get alone, and no number depends on the cores."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import inlapy
from inlapy.mortality import schedules
from inlapy.mortality.usual import usual_tables
from inlapy.posterior import prediction, row_tables
from inlapy.support.parallel import in_threads, using_cores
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


@pytest.mark.filterwarnings("ignore::inlapy.InlapyWarning")
@pytest.mark.parametrize(("model", "exposure"), [("incidence", 300), ("lee_carter", 30_000)])
def test_no_number_depends_on_the_cores(model, exposure, monkeypatch):
    monkeypatch.setattr("inlapy.lgm.model.THREADED_OPERATIONS", 0)
    for module, name in ((prediction, "BLOCK"), (row_tables, "BLOCK"), (schedules, "BATCH")):
        monkeypatch.setattr(module, name, 30_000)
    table = dense.table_of(age=range(50, 90, 10), year=range(2000, 2010)).assign(exposure=exposure)
    table["deaths"] = np.random.default_rng(0).poisson(exposure * np.exp(-11 + 0.09 * table["age"]))

    def tables(cores):
        with using_cores(cores):
            fit = inlapy.fit(getattr(inlapy.models, model)(), table, method="laplace")
            return [fit.hyperparameters, fit.fitted(), fit.forecast(5), *usual_tables(fit, 5)[0].values()]

    for one, two in zip(tables(1), tables(2), strict=True):
        pd.testing.assert_frame_equal(one, two, check_exact=True)


def test_work_goes_to_other_threads_only_with_several_cores_and_its_errors_come_back():
    def thread_of(number):
        return 1 / number, threading.get_ident()

    for cores, is_own in ((1, True), (2, False)):
        with using_cores(cores):
            values, threads = zip(*in_threads(thread_of, range(1, 20)), strict=True)
            assert values == tuple(1 / number for number in range(1, 20))
            assert (threading.get_ident() in threads) == is_own
            with pytest.raises(ZeroDivisionError):
                list(in_threads(thread_of, [3, 0, 1]))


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
