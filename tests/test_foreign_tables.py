"""Polars and Arrow tables give what the same table gives in pandas, at every entry point."""

import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
from pandas.testing import assert_frame_equal

import inlapy
from inlapy import mortality, plots
from inlapy.support.tables import as_pandas

FORMULA = "deaths ~ rw1(age, prior=fixed(sd=1)) + rw1(year, prior=fixed(sd=0.05))"
TABLE = pd.DataFrame(
    [(age, year, 200.0 + age, 1e4) for age in (0, 40, 80) for year in range(2000, 2008)],
    columns=["age", "year", "deaths", "exposure"],
)
TABLE.loc[3, "deaths"] = np.nan
FUTURE = pd.DataFrame({"age": [0, 40, 80], "year": 2008, "exposure": 2e4})
STANDARD = pd.DataFrame({"age": [80, 40, 0], "weight": [1, 2, 3]})


def uses(convert):
    fit = inlapy.fit(FORMULA, convert(TABLE), exposure="exposure")
    rates = mortality.standardised_rates(fit, standard=convert(STANDARD), forecast=1, future=convert(FUTURE), draws=100)
    forecast = fit.forecast(1, future=convert(FUTURE), draws=100)
    drawn = [plots.standardised_rates(convert(rates)), plots.forecast(fit, convert(forecast))]
    return [
        fit.fitted(),
        fit.predict(convert(FUTURE), draws=100),
        fit.sample(5, convert(FUTURE)).eta,
        forecast,
        rates,
        mortality.totals(fit, future=convert(FUTURE), draws=100),
        inlapy.models.lee_carter().prepare(convert(TABLE)),
        inlapy.backtest(FORMULA, convert(TABLE), holdout=1, origins=1, exposure="exposure", draws=40).cells,
        *(pd.DataFrame(figure.axes[0].lines[-1].get_xydata()) for figure in drawn),
    ]


@pytest.fixture(scope="module")
def expected():
    return uses(pd.DataFrame.copy)


@pytest.mark.parametrize("convert", [polars.from_pandas, pyarrow.Table.from_pandas])
def test_every_entry_point(convert, expected):
    for found, wanted in zip(uses(convert), expected, strict=True):
        assert_frame_equal(found, wanted)


def test_missing_values_and_the_order_of_categories():
    table = polars.LazyFrame(
        {"count": [1, None], "place": ["b", None], "kind": ["z", "a"], "stage": ["early", "late"]},
        schema_overrides={"kind": polars.Categorical, "stage": polars.Enum(["late", "early"])},
    )
    found = as_pandas(table)
    assert found.isna().to_numpy().tolist() == [[False] * 4, [True, True, False, False]]
    assert found["kind"].tolist() == ["z", "a"] and not isinstance(found["kind"].dtype, pd.CategoricalDtype)
    assert found["stage"].cat.categories.tolist() == ["late", "early"]
