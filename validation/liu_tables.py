"""The two real tables on which `liu` is timed. Each function returns the model, the table and the fit's options."""

from inlapy import models
from validation import populations
from validation.shared import third_party


def japan():
    """By sex, at the single ages 0-99 in 1951-2000."""
    return models.liu(group="sex"), populations.japan().query("year <= 2000"), {}


def australia():
    """Women in the eight states and territories in 1950-2003, in the age groups 0-4, 5-9, ..., 95-99 and 100+."""
    table = third_party("australia.csv.gz").query("sex == 'female'").dropna(subset=["deaths", "exposure"])
    cells = ["region", table["age"] // 5 * 5, "year"]
    grouped = table.groupby(cells)[["deaths", "exposure"]].sum().reset_index()
    return models.liu(graph="graph"), grouped, {"graphs": populations.graphs_of("australia")}
