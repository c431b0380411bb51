"""Life tables, life expectancy and annuities, each computed draw by draw and then summarised."""

from functools import partial

import numpy as np
import pandas as pd

from inlapy.errors import InputError, unknown
from inlapy.mortality.arguments import Numbers, number_above, numbers, whole_number
from inlapy.mortality.lexis import Lexis
from inlapy.mortality.life_tables.decrements import Decrements
from inlapy.mortality.life_tables.survival import AtAges, Survival, WholeTables
from inlapy.mortality.schedules import measure
from inlapy.mortality.summaries import Summaries
from inlapy.posterior.fit import Fit

TIMINGS = {"due": 0, "immediate": 1}


def life_expectancy(
    fit: Fit,
    ages: Numbers = None,
    *,
    forecast: int | None = None,
    years: Numbers = None,
    cohort: bool = False,
    a0: float | None = None,
    closure: str = "auto",
    future: pd.DataFrame | None = None,
    draws: int | None = None,
    quantiles: Numbers = None,
    summarise: bool = True,
) -> pd.DataFrame:
    """The years left to live at exact `ages` (by default the youngest), by population and year.

    forecast: how many periods follow the fitted ones. Or give `years`, which may lie in the future.
    cohort: follow those who have that age in that year through the later years, forecasting as far as it takes.
    a0: the years lived by those who die in the group that starts at birth. By default it follows from their rate.
    closure: "open" takes the last group to be open, "extrapolate" continues a closed one to 110+, and "truncate"
        counts only the fitted ages. "auto" picks one of the first two, and refuses rates that suit no life table.
    future: the covariates of later years, as for `fit.forecast`.
    quantiles: probabilities that each get a column beside the five summaries, as q995 is for 0.995.
    summarise: if False, each row is repeated for every `draw`, with that draw's `value` in place of the summaries.

    `attrs["notes"]` says what was assumed.
    """
    survival = Survival(Lexis(fit, future), a0, closure, cohort)
    chosen = survival.lexis.choose_years(years, forecast)
    expectancy = AtAges("life expectancy", survival, Decrements.expectancy, survival.check_ages(ages), chosen)
    return _at_ages(expectancy, Summaries(fit, draws, quantiles, summarise))


def annuities(
    fit: Fit,
    ages: Numbers,
    interest: float,
    *,
    timing: str = "due",
    term: int | None = None,
    deferred: int = 0,
    forecast: int | None = None,
    years: Numbers = None,
    cohort: bool = False,
    a0: float | None = None,
    closure: str = "auto",
    future: pd.DataFrame | None = None,
    draws: int | None = None,
    quantiles: Numbers = None,
    summarise: bool = True,
) -> pd.DataFrame:
    """The present value of 1 a year while alive: the sum over k of (1 + interest)^-k l(x + k) / l(x).

    interest: the effective yearly rate, 0.03 for 3%.
    timing: "due" pays at the start of each year, and "immediate" at its end.
    term, deferred: at most `term` payments, for the years after the first `deferred`.

    The other arguments are those of `life_expectancy`.
    """
    if timing not in TIMINGS:
        raise InputError(unknown("timing", timing, TIMINGS))
    if number_above("interest", interest, -0.2) >= 1:
        raise InputError(f"interest= is a fraction, as 0.03 is for 3%, not {interest}.")
    first = TIMINGS[timing] + whole_number("deferred", deferred, 0)
    count = None if term is None else whole_number("term", term, 1)
    lexis = Lexis(fit, future)
    lexis.require_rates()
    last_payment = numbers("ages", ages).max() + first + (count or np.inf) - 1
    # A term that ends within the fitted ages asks nothing of later ones.
    within = closure == "auto" and last_payment <= lexis.end < np.inf
    survival = Survival(lexis, a0, closure, cohort, within)
    value = partial(Decrements.annuity, interest=interest, first=first, count=count)
    annuity = AtAges("the annuity", survival, value, survival.check_ages(ages), lexis.choose_years(years, forecast))
    return _at_ages(annuity, Summaries(fit, draws, quantiles, summarise))


def life_table(
    fit: Fit,
    *,
    start: float | None = None,
    forecast: int | None = None,
    years: Numbers = None,
    cohort: bool = False,
    a0: float | None = None,
    closure: str = "auto",
    future: pd.DataFrame | None = None,
    draws: int | None = None,
    quantiles: Numbers = None,
    summarise: bool = True,
) -> pd.DataFrame:
    """mx, ax, qx, lx, dx, Lx, Tx and ex by population, year and age, each with its five summaries.

    100,000 are alive at the age `start`, by default the youngest. With `cohort`, they have that age in `years`, and
    each row has the year in which they reach its age. The other arguments are those of `life_expectancy`.
    """
    lexis = Lexis(fit, future)
    survival = Survival(lexis, a0, closure, cohort)
    age = lexis.ages[0] if start is None else number_above("start", start, -1)
    if age not in lexis.ages:
        raise InputError(f"start= must be the lower bound of a fitted age group, and {age:g} is not.")
    summaries = Summaries(fit, draws, quantiles, summarise)
    batches = survival.batches(np.array([age]), lexis.choose_years(years, forecast), summaries.count)
    return measure(batches, [WholeTables(survival, age)], summaries)[0]


def _at_ages(own: AtAges, summaries: Summaries) -> pd.DataFrame:
    return measure(own.survival.batches(own.ages, own.years, summaries.count), [own], summaries)[0]
