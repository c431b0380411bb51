"""How far life expectancy at birth moves when a table of observed rates is cut short or abridged."""

import numpy as np
import pandas as pd

import inlapy
from inlapy.mortality.life_tables.decrements import Decrements, extrapolated, years_lived_by_the_dying
from validation.shared import publish, third_party


def at_birth(table: pd.DataFrame, female: bool, extend: bool = False) -> np.ndarray:
    """For each year. The last age is open, unless the table is extended."""
    deaths, exposure = (table.pivot_table(name, "age", "year", aggfunc="sum") for name in ("deaths", "exposure"))
    ages, rates = deaths.index.to_numpy(dtype=float), np.maximum((deaths / exposure).to_numpy(), 1e-9)
    widths = np.append(np.diff(ages), 1 if extend else np.inf)
    if extend:
        ages, widths, rates = extrapolated(ages, widths, rates)
    return Decrements(ages, widths, rates, years_lived_by_the_dying(ages, widths, rates, float(female))).ex[0]


def errors(table: pd.DataFrame, female: bool) -> dict[str, float]:
    age = table["age"]
    variants = {
        "abridged": at_birth(table.assign(age=np.where(age < 5, np.minimum(age, 1), age // 5 * 5)), female),
        "89 taken as open": at_birth(table[age <= 89], female),
        **{f"extended from {last}": at_birth(table[age <= last], female, True) for last in (89, 84, 79)},
    }
    return {name: round(float(np.abs(own - at_birth(table, female)).max()), 2) for name, own in variants.items()}


def main() -> None:
    tables = {
        "Denmark 1974-2012": inlapy.datasets.load("denmark_mortality"),
        "Japan 1990-2024": third_party("japan.csv.gz").query("year >= 1990 and age <= 104"),
    }
    rows = [
        {"table": name, "sex": sex, **errors(own, sex == "female")}
        for name, table in tables.items()
        for sex, own in table.groupby("sex")
    ]
    publish("closure", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
