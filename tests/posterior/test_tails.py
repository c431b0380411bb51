"""Means and sds that cannot be estimated, on distributions whose tails are known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import inlapy
from inlapy import mortality
from inlapy.mortality.usual import usual_tables
from inlapy.posterior.cautions import tails
from inlapy.posterior.plausibility.judge import unjudged


@pytest.mark.parametrize("shape", [-0.3, 0.2, 0.6, 1.5])
def test_the_shape_agrees_with_maximum_likelihood(shape):
    values = np.sort(stats.genpareto(shape, scale=3).rvs(1000, random_state=0))
    assert tails.pareto_shape(values[None])[0] == pytest.approx(stats.genpareto.fit(values, floc=0)[0], abs=0.02)


@pytest.mark.parametrize("law", [stats.norm(), stats.gamma(0.5), stats.lognorm(0.5), stats.poisson(0.003), stats.t(8)])
def test_light_tails_and_rare_counts_are_not_named(law):
    assert not tails.lost_in_draws(law.rvs((200, 1000), random_state=0).astype(float)).any()
    assert not tails.lost_in_summaries(*np.c_[[law.mean(), law.std(), *law.ppf([0.025, 0.5, 0.975])]]).any()


@pytest.mark.parametrize("law", [stats.cauchy(), stats.pareto(0.9), stats.lognorm(4)])
def test_tails_without_a_usable_mean_are_named(law):
    assert (tails.lost_in_draws(law.rvs((50, 4000), random_state=0)) == tails.MEAN_AND_SD).mean() > 0.9


def test_formulas_get_the_verdict_that_draws_would():
    law = stats.lognorm(np.array([0.8, 1.8, 3.0]))
    verdicts = [tails.NOTHING, tails.SD, tails.MEAN_AND_SD]
    assert tails.lost_in_summaries(law.mean(), law.std(), *law.ppf(np.c_[[0.025, 0.5, 0.975]])).tolist() == verdicts
    draws = law.rvs((41, 4000, 3), random_state=0)
    assert [np.median(tails.lost_in_draws(draws[..., place])) for place in range(3)] == verdicts


@pytest.mark.parametrize("method", ["laplace", "mcmc"])
def test_every_table_names_a_mean_that_rests_on_a_vague_prior(method):
    table = pd.DataFrame({"year": 2000, "region": list("abc"), "deaths": [50, 60, np.nan], "exposure": 1000})
    table = table.assign(age=0, age_width=np.inf)
    formula = "deaths ~ 0 + iid(region, prior=fixed(sd=4))"
    fit = inlapy.fit(formula, table, exposure="exposure", method=method, cores=1)
    for call in (fit.fitted, lambda: fit.predict(table), lambda: mortality.totals(fit, "region")):
        with pytest.warns(inlapy.InlapyWarning, match="mean in 1 and the sd in 1 of 3 rows, as at region c. Use the"):
            assert "median" in call().attrs["notes"][-1]
    with unjudged():
        assert any("standardised rate, a heavy tail" in note for note in usual_tables(fit)[1])
    assert fit.predict(table[:2]).attrs["notes"] == []


def test_a_printed_fit_leads_with_medians_and_its_tables_do_not():
    fit = inlapy.fit("y ~ 1", pd.DataFrame({"y": [30, 40]}), method="laplace")
    assert str(fit).splitlines()[-2].split() == ["q50", "q025", "q975", "mean", "sd"]
    assert list(fit.effects["Intercept"]) == ["mean", "sd", "q025", "q50", "q975"]


def test_a_variance_that_overflows_is_lost_though_no_other_row_is_in_doubt():
    assert tails.lost_in_draws(np.resize([1e154, -1e154], (1, 1000))).tolist() == [tails.MEAN_AND_SD]
