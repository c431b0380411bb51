"""The answer of a fit in a few sentences and a small table. It opens the report and ends the command's output."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from inlapy.reports.estimates import Quantity, Row, number, population_columns, quantities
from inlapy.reports.headings import capitalised

# So many populations are described one by one. More get a range.
MOST_DESCRIBED = 2
# So many populations have a row for each horizon. More have one row each.
MOST_WITH_HORIZONS = 4
MOST_HORIZONS = 5
# Of more populations than twice this, the table has only the highest and the lowest.
EXTREMES = 5
MOST_SENTENCES = 3


@dataclass(frozen=True)
class Headline:
    """`table` has text for its labels and an `Estimate` or None for each number. `remarks` say how to read it."""

    sentences: list[str]
    table: pd.DataFrame
    remarks: list[str]


def headline(tables: Mapping[str, pd.DataFrame], events: str) -> Headline | None:
    """From the derived tables of a named model, without further draws. None if there are none."""
    found = quantities(tables, events)
    if not found:
        return None
    source = next(tables[name] for name in found if name in tables)
    label = capitalised(", ".join(map(str, population_columns(source))))
    remarks = ["Figures are medians, with 95% intervals."]
    if "totals" in found and not found["totals"].is_projected and any(own.is_projected for own in found.values()):
        del found["totals"]
        remarks.append(f"Projected numbers of {events} would need a future population.")
    # A count says more of a region's size than of its health.
    leading = next((own for name, own in found.items() if name != "totals"), next(iter(found.values())))
    populations = list(leading.rows["population"].unique())
    if len(populations) <= MOST_WITH_HORIZONS:
        table = _by_period(found, label)
    else:
        ranked = sorted(populations, key=lambda population: -leading.ends(population)[1]["q50"])
        if len(ranked) > 2 * EXTREMES:
            remarks.append(f"These are the {EXTREMES} highest and the {EXTREMES} lowest of {len(ranked):,}.")
            ranked = [*ranked[:EXTREMES], *ranked[-EXTREMES:]]
        table = _by_population(found, label, ranked)
    return Headline(_sentences(found, tables, events), table, [*remarks, *_definitions(found, events)])


def _sentences(found: dict[str, Quantity], tables: Mapping[str, pd.DataFrame], events: str) -> list[str]:
    sentences = []
    if life := found.get("life_expectancy"):
        sentences.append(_course(life.heading, life, " years"))
    if totals := found.get("totals"):
        sentences.append(_course(f"The number of {events}", totals))
        sentences += _split(tables.get("decomposition"), totals, events)
    if rates := found.get("standardised_rates"):
        sentences.append(_course("The age-standardised rate", rates, f" per {rates.rows['per'].iloc[0]:,.10g}"))
    return sentences[:MOST_SENTENCES]


def _course(subject: str, quantity: Quantity, unit: str = "") -> str:
    """Where the quantity goes. The verb has no direction, since the interval may leave that open."""
    populations = list(quantity.rows["population"].unique())
    if len(populations) > MOST_DESCRIBED:
        return _range(subject, quantity, unit)
    clauses: list[str] = []
    for population in populations:
        start, end = quantity.ends(population)
        first, last = (quantity.at(population, own["year"]) for own in (start, end))
        assert first is not None and last is not None
        interval = f" ({'' if clauses else '95% interval '}{last.interval})" if last.interval else ""
        whose = f" for {_called(population)}" if population else ""
        clauses.append(
            f"from {first.median}{'' if clauses else unit} in {start['period']} "
            f"to {last.median}{interval} in {end['period']}{whose}"
        )
    return f"{subject} {'is projected to go' if quantity.is_projected else 'went'} {', and '.join(clauses)}."


def _range(subject: str, quantity: Quantity, unit: str) -> str:
    last = quantity.rows[quantity.rows["year"] == quantity.rows["year"].max()].sort_values("q50").to_dict("records")

    def described(row: Row, unit: str) -> str:
        estimate = quantity.at(row["population"], row["year"])
        assert estimate is not None
        words = "95% interval " if row is last[0] else ""
        interval = f" ({words}{estimate.interval})" if estimate.interval else ""
        return f"{estimate.median}{unit}{interval} for {_called(row['population'])}"

    verb = "is projected to range" if last[0]["forecast"] else "ranged"
    return f"{subject} in {last[0]['period']} {verb} from {described(last[0], unit)} to {described(last[-1], '')}."


def _called(population: str) -> str:
    return {"female": "females", "male": "males"}.get(population, population)


def _split(parts: pd.DataFrame | None, totals: Quantity, events: str) -> list[str]:
    if parts is None or totals.rows["population"].nunique() > 1:
        return []
    last = parts[parts["end"] == parts["end"].max()]
    median = {part: number(value, 0, "+") for part, value in zip(last["part"], last["q50"], strict=True)}
    return [
        f"Of the expected change of {median['total']} {events}, {median['risk']} is due to the change in risk, "
        f"{median['ageing']} to the population's age structure, and {median['size']} to its size."
    ]


def _by_period(found: dict[str, Quantity], label: str) -> pd.DataFrame:
    every = pd.concat([own.rows[["population", "year", "period", "forecast"]] for own in found.values()])
    every = every.drop_duplicates(["population", "year"])
    # The future population may end before the forecast does.
    ends = {own.rows["year"].max() for own in found.values()}
    time = "Year" if all(period.isdecimal() for period in every["period"]) else "Period"
    rows = []
    for population, own in every.groupby("population", sort=False):
        shown = own[own["year"].isin({*_horizons(own, MOST_HORIZONS), *ends})].sort_values("year")
        for year, period, is_projected in shown[["year", "period", "forecast"]].itertuples(index=False):
            labels = {label: population} if label else {}
            numbers = {quantity.heading: quantity.at(str(population), year) for quantity in found.values()}
            rows.append(labels | {time: period + ", projected" * is_projected} | numbers)
    return pd.DataFrame(rows)


def _by_population(found: dict[str, Quantity], label: str, populations: list[str]) -> pd.DataFrame:
    """Each quantity in the last fitted period and the last projected one."""
    columns: dict[str, list] = {label: populations}
    for name, quantity in found.items():
        last = quantity.rows.sort_values("year").drop_duplicates("forecast", keep="last")
        for row in last.to_dict("records") if name != "later_life" else ():
            heading = f"{quantity.heading}, {row['period']}{', projected' * row['forecast']}"
            columns[heading] = [quantity.at(population, row["year"]) for population in populations]
    return pd.DataFrame(columns)


def _horizons(rows: pd.DataFrame, most: int) -> list[float]:
    """The last fitted period and at most so many projected ones, or without a projection so many earlier ones."""
    fitted, projected = (sorted(rows["year"][rows["forecast"] == ahead]) for ahead in (False, True))
    return [*fitted[-1:], *thinned(projected, most)] if projected else [*fitted[:1], *thinned(fitted[1:], most)]


def thinned(years: list[float], most: int) -> list[float]:
    """The last, and before it round years, as plans use them. Periods that start in none are thinned evenly."""
    if len(years) <= most:
        return years
    for step in (5, 10, 20, 25, 50):
        if 0 < len(round_years := [year for year in years[:-1] if year % step == 0]) < most:
            return [*round_years, years[-1]]
    return sorted(years[:: -math.ceil(len(years) / most)])


def _definitions(found: dict[str, Quantity], events: str) -> list[str]:
    remarks = []
    if "totals" in found:
        remarks.append(f"A number of {events} without an interval was observed.")
    if "life_expectancy" in found:
        remarks.append("Life expectancy is in years, at the rates of its period.")
    if rates := found.get("standardised_rates"):
        first = rates.rows.iloc[0]
        remarks.append(f"Rates are the model's, for ages {first['ages']} and the standard {first['standard']}.")
    return remarks
