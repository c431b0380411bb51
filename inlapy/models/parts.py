"""What the named models share: the checks of their table and options, and the terms that they are made of."""

import keyword
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from inlapy.errors import DataError, InputError, listing, unknown
from inlapy.families.family import read_family
from inlapy.formula.frame import Frame
from inlapy.io.registry import require_unique_cells, tidy
from inlapy.io.tidy.nesting import nesting_notes
from inlapy.lgm.named import NamedModel
from inlapy.models import catalogue, shocks

COLUMNS = ("age", "year", "deaths", "exposure")
PRIORS = ("default", "published")
CONSTRAINTS = ("weighted", "sum")
RESPONSES = ("rw1", "iid")
COHORT = "year - age"
# The ages with deaths fix the scale of beta, and kappa is then a log rate, which one prior suits in every table.
ANCHOR = {"mean": 1, "weights": "deaths"}
# A walk whose sd is for one year's step, however ages and periods are grouped.
YEARLY: dict[str, Any] = {"scale": False, "unit": 1}
PERIODS: dict[str, tuple[str, dict[str, Any]]] = {
    "drift": ("rw1", {"drift": True}),
    "rw2": ("rw2", {}),
    "ar1": ("ar1", {"trend": True, "sum": 0}),
}


def choice(option: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(unknown(f"value of {option}=", value, choices))
    return value


def switch(option: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"The option {option}= is true or false, not {value!r}.")
    return bool(value)


def checked(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of a Lee-Carter model's arguments, with the options that such models share checked."""
    for option, choices in {"beta": RESPONSES, "constraint": CONSTRAINTS, "priors": PRIORS}.items():
        if option in arguments:
            choice(option, arguments[option], choices)
    switch("shared", arguments.get("shared", True))
    return dict(arguments)


def column(name: object, option: str = "group") -> str:
    """A column's name as a formula writes it."""
    if not isinstance(name, str) or not name.strip() or "`" in name or "\n" in name:
        raise InputError(f"{option}= takes the name of a column, not {name!r}.")
    return name if name.isascii() and name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def term(kind: str, index: str, name: str, **options: Any) -> str:
    """term("rw1", "age", "alpha", sum=None) is rw1(age, name='alpha', sum=None). A `prior` of None is left out."""
    written = [f"{key}={value}" for key, value in options.items() if not (key == "prior" and value is None)]
    return f"{kind}({', '.join([index, f'name={name!r}', *written])})"


def around(sd: float, shape: int = 1) -> str:
    """A prior that keeps an sd away from zero: a table too short to show a change of trend does not rule one out.

    It weighs as much as 2 * shape observed changes of that size.
    """
    return f"gamma({shape}, {shape * sd**2:.2g})"


def surface(name: str, **options: Any) -> str:
    return term("surface", "age, year", name, **options)


def age_profile(kind: str = "rw1", **options: Any) -> str:
    """It carries the overall level, and lends one to ages without deaths. Log rates span about ten units."""
    return term(kind, "age", "alpha", **{"sum": None, "prior": "pc(3, 0.01)"} | options)


def sloping_age_profile() -> str:
    """Beside a cohort walk, which would otherwise take over the rise with age and flatten new cohorts' rates."""
    return age_profile(drift="normal(0, 2)")


def age_response(kind: str = "rw1", name: str = "beta", **options: Any) -> str:
    return term(kind, "age", name, **ANCHOR, **options)


def period_effect(period: str = "drift", name: str = "kappa", **options: Any) -> str:
    kind, own = PERIODS[choice("period", period, PERIODS)]
    return term(kind, "year", name, **own | options)


def cohort_effect(kind: str = "rw1", **options: Any) -> str:
    return term(kind, COHORT, "gamma", **options)


def row_effect(group: str | None = None, **options: Any) -> str:
    return term("iid", "age, year" if group is None else f"{column(group)}, age, year", "epsilon", **options)


def assemble(
    name: str, terms: Sequence[str], options: Mapping[str, Any], *, epsilon: str | None = None, intercept: bool = False
) -> NamedModel:
    """`options` are all of the model's arguments. Of them, `family`, `error`, `shocks` and `group` are applied here.

    `epsilon` replaces the default row effect, which `error=False` leaves out.
    """
    group = options.get("group")
    family = _count_family(name, options["family"])
    spans = shocks.read_shocks(options["shocks"])
    # The regions of a map are too many and too small for a shock each.
    passing = _shock_terms(spans, None if options.get("graph") else group) if isinstance(spans, list) else []
    last = [epsilon or row_effect(group)] if switch("error", options["error"]) else []
    return NamedModel(
        name,
        "\n  + ".join([f"deaths ~ {int(intercept)}", *terms, *passing, *last]),
        family,
        group=group,
        options={**options, "shocks": spans},
        prepare=partial(prepare, group=group),
        settlers=(partial(shocks.settle, spans),),
        remake=catalogue.find(name),
    )


def _shock_terms(spans: Sequence[str], group: str | None) -> list[str]:
    """In most countries the pandemic raised adults' rates by 5% to 20% a year. A war's shock widens the prior."""
    shape = {"spacing": 20, "reach": 40, "prior": around(0.08, 3)} | ({} if group is None else {"by": column(group)})
    return [
        term("shock", "age, year", "shock" if len(spans) == 1 else f"shock_{first}", first=first, last=last, **shape)
        for first, last in map(shocks.read_span, spans)
    ]


def _count_family(name: str, family: object) -> str:
    if not isinstance(family, str):
        raise InputError(f"family= takes a name such as 'negative_binomial', not {family!r}.")
    if not read_family(family)[0].counts:
        raise InputError(f"The model {name} is for counts. Use a family such as poisson or negative_binomial.")
    return family


def prepare(data: pd.DataFrame, group: str | None = None) -> pd.DataFrame:
    """The tidy table, with one row for each cell. Rows keep their order and index; only totals are left out."""
    table = tidy(data)
    if missing := [name for name in COLUMNS if name not in table.columns]:
        hint = " Name the file of person-years with --population." if missing == ["exposure"] else ""
        raise DataError(
            f"A named model reads the columns {listing(COLUMNS)}, but the table has no {listing(missing)}. "
            f"Its columns are {listing(table.columns, 12)}.{hint}"
        )
    if group is not None:
        Frame(table).column(group)
    require_unique_cells(table, [*([] if group is None else [group]), "age", "year"])
    for axis in ("age", "year"):
        if table[axis].nunique() < 2:
            raise DataError(f"The table has only one {axis}, and a named model needs several. Write a formula for it.")
    table.attrs["notes"] += nesting_notes(table) if group else []
    if group is not None and "age_width" not in data.columns:
        table.attrs["notes"] += _uneven_last_ages(table, group)
    return table


def _uneven_last_ages(table: pd.DataFrame, group: str) -> list[str]:
    last_ages = table.groupby(group, observed=True)["age"].max()
    if last_ages.min() == last_ages.max():
        return []
    return [
        f"The ages of {group} {last_ages.idxmin()} end at {last_ages.min():g}, and others at {last_ages.max():g}. "
        "Its last group was taken to be closed. If it is open, pool the ages of every population from there on."
    ]
