"""The derived tables that the command line writes for a named model."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from inlapy.errors import InputError
from inlapy.mortality.decrements import Decrements
from inlapy.mortality.lexis import Lexis
from inlapy.mortality.rates import Exceedance, Standardised
from inlapy.mortality.schedules import Measure, measure, periods
from inlapy.mortality.survival import AtAges, Survival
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
        lexis.require_rates()
        years = lexis.choose_years(None, forecast)
        for name, make in _makers(lexis, years, standard).items():
            try:
                measures[name] = make()
            except InputError as reason:
                notes.append(f"{name}.csv was left out. {reason}")
        tables = measure(periods(lexis, years, None), list(measures.values())) if measures else []
    except InputError as reason:
        return {}, [f"Life expectancy and standardised rates were left out. {reason}"]
    notes = [note for table in tables for note in table.attrs["notes"]] + notes
    return dict(zip(measures, tables, strict=True)), list(dict.fromkeys(notes))


def _makers(lexis: Lexis, years: Floats, standard: str) -> dict[str, Callable[[], Measure]]:
    ages = np.unique([lexis.ages[0], *[PENSION_AGE] * bool(lexis.ages[0] < PENSION_AGE <= lexis.ages[-1])])
    makers: dict[str, Callable[[], Measure]] = {
        "life_expectancy": lambda: AtAges(Survival(lexis), Decrements.expectancy, ages, years),
        "standardised_rates": lambda: Standardised(lexis, standard),
    }
    if len(lexis.labels) > 1:
        makers["exceedance"] = lambda: Exceedance(Standardised(lexis, standard))
    return makers
