"""What a future table does to a forecast that its author may not have meant.

Each check returns its sentences. `rows` are those of the forecast, with the future table joined to them.
"""

import numpy as np
import pandas as pd

from inlapy.errors import listing
from inlapy.formula.frame import Frame
from inlapy.io.labels.sexes import parse_sex
from inlapy.latent.levels import label_text
from inlapy.lgm.model import Model
from inlapy.posterior.timeline import Timeline

# A population seldom changes by this share in one period, unless it has changed nearly as fast before.
LARGE_STEP = 0.1
# A step is unusual from this multiple of the largest one in the fitted table.
UNUSUAL_MULTIPLE = 2


def lacking_exposure(name: str, rows: pd.DataFrame, future: pd.DataFrame, keys: list[str]) -> list[str]:
    if name not in rows.columns:
        return [
            f"The future table has no column {name!r}, so the forecast has rates but no counts. If one of its columns "
            f"({listing(future.columns, 8)}) is the population, rename it to {name!r}."
        ]
    if not (lacking := rows[name].isna()).any():
        return []
    first = ", ".join(f"{key} {label_text(rows[key][lacking].iloc[0])}" for key in keys)
    return [
        f"The future table gives no {name!r} for {lacking.sum():,} of the forecast's {len(rows):,} rows, the first "
        f"at {first}. They have rates but no counts."
    ]


def repeated_exposure(name: str, future: pd.DataFrame, keys: list[str]) -> list[str]:
    """The population of both sexes, given to each of them, would double the counts."""
    if not (absent := [key for key in keys if key not in future.columns]):
        return []
    return [
        f"The future table is not divided by {listing(absent)}, so its whole {name!r} is given to each of their "
        "values. If it is their total, the counts are too high: divide it as the fitted table is divided."
    ]


def finer_periods(rows: pd.DataFrame, future: pd.DataFrame, time: str, step: float) -> list[str]:
    """One year's exposure, given for a period of five, would make its counts a fifth of what they should be."""
    width, given = f"{time}_width", Frame(future).numeric_column(time)
    # A stated width was checked against the fitted one, and periods shorter than their step need no adding up.
    if width in rows.columns and (width in future.columns or (Frame(rows).numeric_column(width) < step).all()):
        return []
    inside = (rows[time].min() < given) & (given < rows[time].max() + step) & ~np.isin(given, rows[time])
    if not inside.any():
        return []
    return [
        f"The forecast's periods are {step:g} apart, so the future table's {time} {given[inside][0]:g} is not "
        "used. If its exposures are for shorter periods, add them up first, or the counts will be too low."
    ]


def population_jump(model: Model, rows: pd.DataFrame, timeline: Timeline, keys: list[str]) -> list[str]:
    """A future population in other units, or for longer periods, would pass for growth in the projected numbers.

    Each period is compared with the one before, over the series that have an exposure in both.
    """
    name = str(model.specification.exposure)
    table = pd.concat([model.frame.table, rows], ignore_index=True)
    series = table.groupby(keys, dropna=False, observed=True).ngroup() if keys else np.zeros(len(table))
    exposure = pd.Series(Frame(table).numeric_column(name))
    sizes = exposure.groupby([timeline.numbers(table), series]).mean().unstack().dropna(how="all")
    before = sizes.shift()
    steps = (sizes.where(before.notna()).sum(axis=1) / before.where(sizes.notna()).sum(axis=1) - 1).dropna()
    is_future = steps.index > timeline.fitted.max()
    usual = steps[~is_future].abs().max()
    unusual = steps[is_future & (steps.abs() >= max(LARGE_STEP, UNUSUAL_MULTIPLE * usual))]
    if unusual.empty or is_future.all():
        return []
    return [
        f"The future population changes by {unusual.iloc[0]:+.0%} in {timeline.text(unusual.index[0])}, while the "
        f"fitted one never changed by more than {usual:.1%} in a period. The projected numbers include this step. "
        "Check that both are person-years for the same people and length of period."
    ]


def other_labels(bare: pd.DataFrame, rows: pd.DataFrame, unread: list[str]) -> list[str]:
    """The men's exposures, given to a fit of the women, would otherwise pass for a forecast of the men.

    `bare` are the rows before the future table was joined to them.
    """
    sentences = []
    for name in unread:
        for old, new in dict.fromkeys(zip(bare[name], rows[name], strict=True)):
            if not pd.isna(old) and _meaning(old) != _meaning(new):
                sentences.append(
                    f"The future table has {name} {label_text(new)} where the fitted one has {label_text(old)}. The "
                    f"model does not read that column, so the rates are still those of {name} {label_text(old)}."
                )
                break
    return sentences


def _meaning(label: object) -> str:
    text = label_text(label).strip()
    return parse_sex(text) or text.casefold().lstrip("0")
