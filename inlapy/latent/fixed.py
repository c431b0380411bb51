"""Fixed effects: the intercept, slopes and treatment-coded categories."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from inlapy.errors import unknown
from inlapy.formula.frame import Frame
from inlapy.formula.options import computed, number, option
from inlapy.formula.syntax import Node
from inlapy.hyperpriors import normal_text
from inlapy.latent.levels import label_text, levels_present, match_levels
from inlapy.latent.penalties import Penalties
from inlapy.latent.prior import Context, Prior
from inlapy.latent.spike import Selectable, Spike, read_coefficient_prior
from inlapy.support.arrays import Floats, Integers

SLOPE_PRIOR = f"normal(0, {1000**0.5!r})"


class FixedEffect(Prior):
    """Coefficients that are independently N(mean, sd^2), or flat, with no hyperparameter."""

    default_prior = SLOPE_PRIOR
    label: str

    def __init__(self, call: Node, context: Context) -> None:
        self.call, self.indices, self.parameters = call, (), {}
        prior = option(call, "prior", self.default_prior)
        # Only a default is written flat().
        is_flat = prior.is_call("flat") and "prior" not in call.options
        found = (0.0, np.inf) if is_flat else read_coefficient_prior(prior, context)
        self.spike = found if isinstance(found, Spike) else None
        if not isinstance(found, Spike):
            self.prior_mean, self.sd = found
        elif found.sd is None:
            raise found.call.error("Give the sd of a non-zero coefficient, as in spike(0.5, 1). Results depend on it.")
        else:
            self.prior_mean, self.sd = 0.0, found.sd
        self.text = self.spike.text if self.spike else normal_text(self.prior_mean, self.sd)
        self._set_levels(np.array([""]))

    def _set_levels(self, *levels: np.ndarray) -> None:
        self.levels = levels
        self.penalties = Penalties.diagonal(np.full(self.level_count, self.sd**-2))
        if self.spike:
            name = "intercept" if self.call.value == "intercept" else "slope"
            self.selectable = tuple(Selectable(name, node, 0, self.spike) for node in range(self.level_count))

    def describe(self) -> dict[str, str]:
        return {"coefficient": self.text}

    def weights(self, values: Sequence[float]) -> tuple[Floats, Floats]:
        return np.ones(1), np.zeros((1, 0))

    def null_space(self) -> sparse.csc_array:
        return sparse.csc_array(np.eye(self.size)) if np.isinf(self.sd) else super().null_space()

    def mean(self) -> Floats:
        return np.full(self.size, self.prior_mean)

    def locate(self, frame: Frame) -> Integers:
        return np.zeros(len(frame), dtype=np.int64)


class Intercept(FixedEffect, name="intercept"):
    default_prior = "flat()"
    label = "Intercept"

    def __init__(self, call: Node, context: Context) -> None:
        super().__init__(call, context)
        if call.arguments:
            raise call.error("Write intercept(prior=normal(mean, sd)).")


class Linear(FixedEffect, name="linear"):
    """A slope. A column of text, or any column in C(...), gives each category's difference from the reference."""

    options = ("reference",)

    def __init__(self, call: Node, context: Context) -> None:
        super().__init__(call, context)
        self.covariate = self.single_index()
        self.label = self.covariate.text
        self.categories: np.ndarray | None = None
        if call.value == "C" or computed(call, "categorical", lambda: holds_categories(context.frame, self.covariate)):
            self.indices = (self.covariate,)
            self.categories = read_categories(context.frame, self.covariate, call.options.get("reference"))
            self._set_levels(self.categories[1:])
        elif "reference" in call.options:
            raise call.options["reference"].error(
                f"reference= is for categories. Write C({self.label}, reference=...)."
            )
        self.has_dates = self.categories is not None and call.value != "C" and context.frame.holds_dates(self.covariate)

    def notes(self) -> list[str]:
        return [f"These dates are taken as categories. For a trend write I({self.label})."] if self.has_dates else []

    @property
    def inputs(self) -> tuple[Node, ...]:
        return (self.covariate,)

    def keep_first_category(self) -> None:
        """Give every category a coefficient, for a model in which nothing else sets the overall level."""
        assert self.categories is not None
        self._set_levels(self.categories)

    def locate(self, frame: Frame) -> Integers:
        if self.categories is None:
            return super().locate(frame)
        return np.maximum(self._codes(frame), 0)

    def loadings(self, frame: Frame) -> Floats:
        return frame.numbers(self.covariate) if self.categories is None else (self._codes(frame) >= 0).astype(float)

    def _codes(self, frame: Frame) -> Integers:
        assert self.categories is not None
        return category_codes(frame, self.covariate, self.categories) - (len(self.categories) - self.level_count)


class Categorical(Linear, name="C"):
    pass


def read_categories(frame: Frame, covariate: Node, reference: Node | None) -> np.ndarray:
    """The categories that are present, with the reference first."""
    (categories,) = levels_present(frame, [covariate])
    if len(categories) < 2:
        raise covariate.error(f"{covariate.text!r} has only one category, so it has no effect to estimate.")
    if reference is None:
        return categories
    is_word = reference.kind in ("name", "constant") and isinstance(reference.value, str | bool)
    wanted = str(reference.value).strip() if is_word else number(reference, "reference=")
    (place,) = match_levels((categories,), [np.array([wanted])])
    if place < 0:
        raise reference.error(unknown(f"category of {covariate.text}", label_text(wanted), map(label_text, categories)))
    return np.append(categories[place], np.delete(categories, place))


def category_codes(frame: Frame, covariate: Node, categories: np.ndarray) -> Integers:
    labels = frame.labels(covariate)
    codes = match_levels((categories,), [labels])
    frame.require(codes >= 0, f"{covariate.text!r} must be one of the fitted categories", labels)
    return codes


def holds_categories(frame: Frame, covariate: Node) -> bool:
    if covariate.kind != "name":
        return False
    column = frame.column(covariate.value, covariate)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if column.dtype.kind != "O":
        return False
    # One stray word in a column of numbers must not turn a slope into hundreds of categories.
    labels = frame.labels(covariate)
    numeric = np.isfinite(np.asarray(pd.to_numeric(labels.astype(object), errors="coerce"), dtype=float))
    if numeric.mean() > 0.5:
        advice = f"Write C({covariate.text}) if they are categories"
        frame.require(numeric, f"Column {covariate.value!r} holds mostly numbers. {advice}; a slope needs all", labels)
        if isinstance(column.iloc[0], str):
            raise covariate.error(f"Column {covariate.value!r} holds numbers as text. {advice}, or I(...) for a slope.")
    return not numeric.all()
