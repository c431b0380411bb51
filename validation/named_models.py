"""Every model for one population, with its defaults: fitted, forecast, saved and loaded on three real tables."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import inlapy
from inlapy.models import catalogue
from validation.shared import publish, third_party

OLD_AGES = ("cbd", "m6", "m7")
HORIZON, DRAWS = 10, 500


def single_population_models():
    return [name for name in sorted(catalogue.CATALOGUE) if catalogue.options_of(name).get("group") is None]


def for_model(name, table):
    return table[table["age"].between(55, 89)] if name in OLD_AGES else table


def tables():
    hmd, cancers = third_party("hmd_countries.csv.gz"), third_party("germany_cancer.csv")
    return {
        "England and Wales, males": third_party("england_wales_male.csv"),
        "Iceland, females": hmd.query("country == 'ISL' and sex == 'female' and year >= 1970 and age <= 99"),
        "German lung cancer, males": cancers.query("site == 'lung' and sex == 'male'"),
    }


def round_trip(name, table, path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", inlapy.InlapyWarning)
        fit = inlapy.fit(catalogue.build(name, {}), table, method="laplace")
    forecast = fit.forecast(HORIZON, draws=DRAWS)
    fit.save(path)
    rates, last = forecast.filter(like="rate_"), forecast[forecast["year"] == forecast["year"].max()]
    return {
        "rows": len(table),
        "reliable": fit.diagnostics.reliable,
        "finite_forecast": bool(np.isfinite(rates).all(axis=None)),
        "same_after_loading": inlapy.load(path).forecast(HORIZON, draws=DRAWS).equals(forecast),
        "median_log_width": (last["eta_q975"] - last["eta_q025"]).median(),
        "warnings": " ".join(fit.diagnostics.warnings),
    }


def main():
    with tempfile.TemporaryDirectory() as folder:
        rows = [
            {"model": name, "table": label, **round_trip(name, for_model(name, table), Path(folder) / "fit.inlapy")}
            for label, table in tables().items()
            for name in single_population_models()
        ]
    publish("named_models", pd.DataFrame(rows).sort_values("model", kind="stable"))


if __name__ == "__main__":
    main()
