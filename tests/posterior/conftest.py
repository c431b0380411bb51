import numpy as np
import pandas as pd
import pytest

import inlapy

LEE_CARTER = """
deaths ~ 0 + rw1(age, name='alpha', sum=None)
  + iid(age, name='beta', mean=1, weights=deaths) * rw1(year, name='kappa', drift=True)
  + iid(age, year, name='epsilon')
"""


@pytest.fixture(scope="session")
def table():
    rng = np.random.default_rng(0)
    cells = pd.MultiIndex.from_product([range(50, 80, 5), range(2000, 2012)], names=["age", "year"]).to_frame(
        index=False
    )
    kappa = np.cumsum(rng.normal(-0.04, 0.02, 12))[cells["year"] - 2000]
    eta = -9 + 0.08 * cells["age"] + (2 - cells["age"] / 60) * kappa + rng.normal(0, 0.03, len(cells))
    return cells.assign(deaths=rng.poisson(1e5 * np.exp(eta)), exposure=1e5)


@pytest.fixture(scope="session")
def laplace(table):
    return inlapy.fit(LEE_CARTER, table, exposure="exposure", method="laplace")


@pytest.fixture(scope="session")
def mcmc(table):
    return inlapy.fit(LEE_CARTER, table, exposure="exposure", method="mcmc", ess=200, cores=1)


@pytest.fixture(params=["laplace", "mcmc"])
def fit(request):
    return request.getfixturevalue(request.param)
