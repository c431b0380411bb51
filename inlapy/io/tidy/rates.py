"""Counts that are too large for their population, which is then in a unit that no known word gave away."""

import numpy as np
import pandas as pd

from inlapy.errors import DataError
from inlapy.io.reading import Reading

# Events per person-year that no population reaches at any age.
_HIGHEST_RATE = 2
# Between infancy and old age, none reaches even this.
_HIGHEST_MIDLIFE_RATE = 0.5
_MIDLIFE = (1, 79)
# An exposure that is an expected count is within this factor of the count at every age.
_FACTOR_OF_EXPECTED = 2
# Fewer events than this may exceed a tiny exposure by chance.
_FEWEST_EVENTS = 20


def judge_rates(table: pd.DataFrame, people: Reading) -> list[str]:
    """A sentence on the highest impossible rate. `people` is the reading that gave the exposure.

    It is an error for a file of population. Person-years beside the counts may be those of patients, who die faster.
    """
    if "deaths" not in table or "exposure" not in table or "expect" in people.headings.get("exposure", "").lower():
        return []
    counts, exposures = (table[name].to_numpy(dtype=float) for name in ("deaths", "exposure"))
    known = (counts >= 0) & (exposures > 0)
    codes, ages = pd.factorize(table["age"].to_numpy() if "age" in table else np.zeros(len(table)))
    events, years = (np.bincount(codes, np.where(known, values, 0)) for values in (counts, exposures))
    telling = events >= _FEWEST_EVENTS
    rates, ages = events[telling] / years[telling], ages[telling]
    is_midlife = (_MIDLIFE[0] <= ages) & (ages <= _MIDLIFE[1])
    impossible = rates > np.where(is_midlife, _HIGHEST_MIDLIFE_RATE, _HIGHEST_RATE)
    is_expected = (np.abs(np.log(rates)) <= np.log(_FACTOR_OF_EXPECTED)).all()
    if is_expected or not impossible.any():
        return []
    worst = np.where(impossible, rates, 0).argmax()
    at_age = f" at age {ages[worst]:g}" * ("age" in table)
    sentence = (
        f"The rate{at_age} is {100_000 * rates[worst]:,.0f} per 100,000, which is impossible for a population. "
        f"If that of {people.source} is in thousands, put the line 'Population in thousands' above its table, or "
        "head its column 'population (thousands)'. Otherwise check that it is not swapped with the counts."
    )
    # One age alone may hold a slip in one series, which must not stop a batch.
    if people.is_population and impossible.sum() > 1:
        raise DataError(f"{sentence} If it holds expected counts, head its column 'expected'.")
    return [sentence]
