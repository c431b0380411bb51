"""The derived tables that the command line writes for a named model."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from inlapy.errors import InputError
from inlapy.mortality.changes import AnnualChange, Decomposition, Drifts
from inlapy.mortality.counts import Totals
from inlapy.mortality.lexis import Lexis
from inlapy.mortality.life_tables.decrements import Decrements
from inlapy.mortality.life_tables.survival import AtAges, Survival
from inlapy.mortality.rates import RISK_AGES, CumulativeRisk, Exceedance, Standardised
from inlapy.mortality.schedules import Measure, measure, periods
from inlapy.mortality.summaries import Summaries
from inlapy.posterior.fit import Fit
from inlapy.support.arrays import Floats

PENSION_AGE = 65


def usual_tables(
    fit: Fit, forecast: int | None = None, future: pd.DataFrame | None = None, standard: str = "who"
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """The tables by name, from one set of draws, with notes on what they assume and on why any was left out."""
    measures: dict[str, Measure] = {}
    notes = []
    try:
        lexis = Lexis(fit, future)
        lexis.require_rates(by_age=False)
        years = lexis.choose_years(None, forecast)
        for name, make in _makers(lexis, years, standard).items():
            try:
                measures[name] = make()
            except InputError as reason:
                notes.append(f"{name}.csv was left out. {reason}")
        summaries = Summaries(fit)
        tables = measure(periods(lexis, years, summaries.count), list(measures.values()), summaries) if measures else []
    except InputError as reason:
        return {}, [f"Life expectancy, standardised rates and totals were left out. {reason}"]
    notes = [note for table in tables for note in table.attrs["notes"]] + notes
    return dict(zip(measures, tables, strict=True)), list(dict.fromkeys(notes))


def _makers(lexis: Lexis, years: Floats, standard: str) -> dict[str, Callable[[], Measure]]:
    """The tables that apply to this kind of fit. Each may still refuse its table."""
    makers: dict[str, Callable[[], Measure]] = {}
    observed, is_count = lexis.observed_years, lexis.response.is_count
    if "age" in lexis.axes:
        ages = np.unique([lexis.ages[0], *[PENSION_AGE] * bool(lexis.ages[0] < PENSION_AGE <= lexis.ages[-1])])
        makers["life_expectancy"] = lambda: AtAges(
            "life expectancy", Survival(lexis), Decrements.expectancy, ages, years
        )
        makers["standardised_rates"] = lambda: Standardised(lexis, years, standard)
        if len(lexis.labels) > 1:
            makers["exceedance"] = lambda: Exceedance(Standardised(lexis, years, standard))
    if is_count:
        makers["totals"] = lambda: _totals(lexis, years)
    if "age" not in lexis.axes:
        return makers
    if is_count and len(ends := _projected_years(lexis, years)):
        makers["decomposition"] = lambda: Decomposition(lexis, np.append(observed[-1], ends))
    if len(observed) > 1:
        makers["annual_change"] = lambda: AnnualChange(Standardised(lexis, years, standard), observed)
        makers["drifts"] = lambda: Drifts(lexis, observed)
    if RISK_AGES[1] + 1 in lexis.ages[1:] or RISK_AGES[1] == lexis.ages[-1]:
        makers["cumulative_risk"] = lambda: CumulativeRisk(lexis, (lexis.ages[0], RISK_AGES[1]))
    return makers


def _projected_years(lexis: Lexis, years: Floats) -> Floats:
    """The periods after the last observation for which some population is given."""
    has_population = np.nansum(lexis.exposures(years[-1]), axis=(0, 1)) > 0
    return years[has_population & lexis.is_forecast(years)]


def _totals(lexis: Lexis, years: Floats) -> Totals:
    """By population and year. A forecast has them only where its population is given."""
    has_future = lexis.future is not None
    rows = lexis.known(years[-1]) if has_future else lexis.table
    totals = Totals(lexis.fit, rows, [*lexis.columns, *["year"] * ("year" in lexis.axes)])
    if len(years) > len(lexis.years) and not has_future:
        totals.notes.append("The forecast has no totals, since they need a future population. Give it with --future.")
    # The tables beside it raise any warning about heavy tails.
    totals.has_passed = False
    return totals
