"""A table as a formula sees it: checked columns, arithmetic on them, and rows named in errors."""

from collections.abc import Callable
from functools import reduce

import numpy as np
import pandas as pd

from inlapy.errors import DataError, unknown
from inlapy.formula import dates
from inlapy.formula.syntax import Node
from inlapy.support.arrays import Booleans, Floats

# Name: (number of arguments, function). `mean` is handled apart, because prediction must replay it.
_FUNCTIONS: dict[str, tuple[int, Callable[..., Floats]]] = {
    "I": (1, np.positive),
    "log": (1, np.log),
    "exp": (1, np.exp),
    "sqrt": (1, np.sqrt),
    "abs": (1, np.abs),
    "sin": (1, np.sin),
    "cos": (1, np.cos),
    "maximum": (2, np.maximum),
    "minimum": (2, np.minimum),
}
_OF_DATES = {"year": dates.year, "month": dates.month, "week": dates.week, "weekday": dates.weekday}
FUNCTIONS = (*_FUNCTIONS, "mean", *_OF_DATES)
_OPERATIONS: dict[str, Callable[..., Floats]] = {
    "+": lambda *summands: reduce(np.add, summands),
    "negate": np.negative,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
}


class Frame:
    """`means` holds each `mean(...)` as first computed; pass the fitted frame's to evaluate new rows."""

    def __init__(self, table: pd.DataFrame, means: dict[str, float] | None = None) -> None:
        self.table = table
        self.means = {} if means is None else means

    def __len__(self) -> int:
        return len(self.table)

    def column(self, name: str, place: Node | None = None) -> pd.Series:
        if name not in self.table.columns:
            message = unknown("column", name, self.table.columns)
            raise DataError(message) if place is None else place.error(message)
        column = self.table[name]
        if isinstance(column, pd.DataFrame):
            raise DataError(f"The table has more than one column called {name!r}.")
        return column

    def numeric_column(self, name: str, place: Node | None = None) -> Floats:
        """The column as floats, with NaN where it is empty. A date is its year with a fraction."""
        column = self.column(name, place)
        if dates.holds_dates(column):
            return dates.decimal_years(self.date_column(name, missing_allowed=True))
        if column.dtype.kind in "mc":
            raise DataError(f"Column {name!r} holds {column.dtype} values. Convert it to plain numbers, such as years.")
        if column.dtype.kind not in "biuf":
            text = column.astype(object).map(lambda cell: cell.strip() or None if isinstance(cell, str) else cell)
            column = pd.to_numeric(text, errors="coerce")
            rule = f"Column {name!r} must hold numbers"
            if column.isna().all() and text.astype(str).str.fullmatch(r"\d+[-/.]\d+[-/.]\d+").any():
                rule += f", or dates written as {dates.FORMS}"
            self.require((column.notna() | text.isna()).to_numpy(), rule, text.array)
        return column.to_numpy(dtype=float, na_value=np.nan)

    def holds_dates(self, node: Node) -> bool:
        return node.kind == "name" and dates.holds_dates(self.column(node.value, node))

    def date_column(self, name: str, missing_allowed: bool = False) -> dates.Dates:
        column = self.column(name)
        found = dates.read_dates(column)
        usable = ~np.isnat(found) | (column.isna().to_numpy() & missing_allowed)
        self.require(usable, f"Column {name!r} must hold dates with no time of day, as {dates.FORMS}", column.array)
        return found

    def numbers(self, node: Node, missing_allowed: bool = False) -> Floats:
        """One finite number a row."""
        with np.errstate(all="ignore"):
            values = np.broadcast_to(self._evaluate(node), len(self)).astype(float)
        usable = np.isfinite(values)
        if missing_allowed and not usable.all():
            for name in columns_in(node):
                usable |= np.isnan(self.numeric_column(name))
        self.require(usable, f"{node.text!r} must be a finite number", values)
        return values

    def labels(self, node: Node) -> np.ndarray:
        """One label a row: floats for an expression or a numeric column, and text otherwise."""
        if node.kind != "name":
            return tidy_numbers(self.numbers(node))
        column = self.column(node.value, node)
        dtype = column.cat.categories.dtype if isinstance(column.dtype, pd.CategoricalDtype) else column.dtype
        if dtype.kind in "iuf":
            values = self.numbers(node)
            # From 2**53 on, neighbouring whole numbers share a float.
            self.require(np.abs(values) < 2**53, f"Codes in column {node.value!r} must be below 9e15 or given as text")
            return tidy_numbers(values)
        codes, distinct = pd.factorize(column)
        text = np.array([*(str(label).strip() for label in distinct), ""])[codes]
        self.require(text != "", f"Column {node.value!r} must not be empty")
        return text

    def categories(self, node: Node) -> list[str] | None:
        """The order that a categorical column of text gives its labels."""
        dtype = self.column(node.value, node).dtype if node.kind == "name" else None
        if isinstance(dtype, pd.CategoricalDtype) and dtype.categories.dtype.kind not in "iuf":
            return [str(label).strip() for label in dtype.categories]
        return None

    def require(
        self, holds: Booleans, rule: str, values: np.ndarray | pd.api.extensions.ExtensionArray | None = None
    ) -> None:
        """Raise an error that states the rule and names the first row that breaks it."""
        if holds.all():
            return
        broken = np.flatnonzero(~holds)
        found = "breaks this" if values is None else f"has {_shown(values[broken[0]])}"
        others = f" ({len(broken):,} rows in all)" if len(broken) > 1 else ""
        raise DataError(f"{rule}, but {self.describe_row(broken[0])} {found}{others}.")

    def describe_row(self, position: int) -> str:
        cells = (f"{name}={_shown(column.iloc[position], str)}" for name, column in self.table.iloc[:, :6].items())
        return f"row {self.table.index[position]} ({', '.join(cells)})"

    def _evaluate(self, node: Node) -> Floats:
        if node.kind == "name":
            return self.numeric_column(node.value, node)
        if node.kind == "constant":
            if not isinstance(node.value, float):
                raise node.error("Expected a column or a number here. Write a column's name without quotes.")
            return np.array(node.value)
        if node.is_operation(":"):
            raise node.error("':' joins fixed effects, as in y ~ sex + x + sex:x. For a product here write '*'.")
        if node.kind == "operation":
            return _OPERATIONS[node.value](*map(self._evaluate, node.arguments))
        if node.value not in FUNCTIONS:
            raise node.error(unknown("function", node.value, FUNCTIONS))
        count, function = _FUNCTIONS.get(node.value, (1, np.nanmean))
        if len(node.arguments) != count or node.options:
            raise node.error(f"{node.value}() takes {count} argument{'s' * (count > 1)} and no options.")
        if node.value in _OF_DATES:
            if not self.holds_dates(node.arguments[0]):
                raise node.error(f"{node.value}() takes a column of dates, written as {dates.FORMS}.")
            return _OF_DATES[node.value](self.date_column(node.arguments[0].value))
        if node.value != "mean":
            return function(*map(self._evaluate, node.arguments))
        written = node.source[node.start : node.end]
        if written not in self.means:
            values = self.numbers(node.arguments[0], missing_allowed=True)
            self.means[written] = float(function(values)) if not np.isnan(values).all() else np.nan
        return np.array(self.means[written])


def columns_in(node: Node) -> list[str]:
    return list(dict.fromkeys(part.value for part in node.walk() if part.kind == "name"))


def tidy_numbers(values: Floats) -> Floats:
    """Round away the last bits, so that 0.1 + 0.2 and 0.3 are one level. Whole numbers stay exact."""
    if (values == np.round(values)).all():
        return values + 0.0
    distinct, inverse = np.unique(values, return_inverse=True)
    noise = min(1e-13 * np.abs(distinct).max(), 1e-9)
    rounded = np.array([float(f"{value:.12g}") if abs(value) > noise else 0.0 for value in distinct])
    return np.where(distinct == np.round(distinct), distinct + 0.0, rounded)[inverse]


def _shown(value: object, quote: Callable[[str], str] = repr) -> str:
    if isinstance(value, str):
        return quote(value[:40])
    if pd.isna(value) is True or pd.isna(value) is np.True_:
        return "no value"
    return f"{value:.10g}" if isinstance(value, float) else str(value)
