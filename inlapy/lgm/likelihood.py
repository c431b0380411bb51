"""A family applied to a table: which rows are observed, censored or missing, and their checks."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from inlapy.errors import DataError, InputError
from inlapy.families.family import Family, Observations, Parameters, read_family
from inlapy.formula.frame import Frame
from inlapy.formula.resolved import Saved
from inlapy.formula.syntax import Node, recall
from inlapy.latent.levels import match_groups, read_groups
from inlapy.lgm.censoring import Censored, informative, read_bounds
from inlapy.lgm.specification import Specification
from inlapy.support.arrays import Floats, Integers
from inlapy.support.numerics import TINY, unit_vector

# In sd, and wide, since a second mode where zeros are structural may lie far from a narrow first one.
LINE_SCORES = np.linspace(-12, 12, 49)
# Each line costs a solve, and a pass over the rows for each of its points.
MOST_LINES = 8


def read_exposure(specification: Specification, frame: Frame) -> Floats:
    """What scales each row, with NaN where it is not known."""
    name = specification.scaling
    if name is None:
        return np.ones(len(frame))
    values = frame.numeric_column(name)
    frame.require(~(values < 0) & ~np.isinf(values), f"Column {name!r} must be finite and not negative", values)
    return values


class Likelihood:
    """Every method takes and returns one value for each row of the table; a row without data gives 0."""

    def __init__(self, specification: Specification, response: Node, frame: Frame, saved: Saved) -> None:
        kind, call = read_family(specification.family)
        self.call = call
        recall(call.calls("likelihood"), saved)
        _check_scaling(kind, specification)
        self.response = frame.numbers(response, missing_allowed=True)
        self.exposure = read_exposure(specification, frame)
        bounded, low, high = read_bounds(response, frame, np.isnan(self.response), kind.counts)
        # A suppressed count must pass the checks of an exact one, at its lower bound.
        least = self.response.copy()
        least[bounded] = low
        if kind.counts:
            frame.require(~(least < 0), f"The counts {response.text!r} must not be negative", least)
            rule = f"A row with zero {specification.exposure!r} cannot have a positive count {response.text!r}"
            frame.require(~((least > 0) & (self.exposure == 0)), rule, least)
        exact = np.flatnonzero(~np.isnan(self.response) & (self.exposure > 0))
        self.family = kind(call, Observations(self.response[exact], self.exposure[exact]))
        if rule_and_wording := self.family.rule(Observations(least, self.exposure)):
            frame.require(rule_and_wording[0] | np.isnan(least + self.exposure), rule_and_wording[1])
        telling = informative(self.family, low, high, self.exposure[bounded])
        bounded, low, high = bounded[telling], low[telling], high[telling]
        if not len(exact) + len(bounded):
            raise DataError(f"No row has both a response {response.text!r} and a positive exposure.")
        self.parts: list[tuple[Integers, Any, Any]] = []
        if len(exact):
            self.parts.append((exact, self.family, Observations(self.response[exact], self.exposure[exact])))
        if len(bounded):
            self.parts.append((bounded, *Censored.of(self.family, low, high, self.exposure[bounded])))
        self.complete = len(exact) == len(frame)
        self.by = call.options.get("by")
        if self.by is not None and not self.family.parameters:
            raise self.by.error(f"The {kind.name} family has no parameter that could differ between groups.")
        self.groups, self.group_codes = read_groups(self.by, frame)

    def group_of(self, frame: Frame) -> Integers:
        return match_groups(self.by, self.groups, frame, "the likelihood")

    def values_at(self, values: Any, groups: Any) -> Parameters:
        """From each parameter's value in every group, in turn, to each parameter's value in these groups."""
        if self.by is None:
            return values
        return list(np.reshape(values, (-1, len(self.groups), *np.shape(values)[1:]))[:, groups])

    def by_group(self, parameters: list[Floats]) -> Floats:
        """Add up each parameter's values over the rows of each group."""
        return np.array([np.bincount(self.group_codes, rows, len(self.groups)) for rows in parameters]).ravel()

    def _apply(self, method: str, eta: Floats, values: Parameters) -> Any:
        if self.complete and self.by is None:
            return getattr(self.family, method)(self.parts[0][2], eta, values)
        return self._each(
            lambda family, data, rows: getattr(family, method)(
                data, eta[..., rows], self.values_at(values, self.group_codes[rows])
            )
        )

    def _each(self, compute: Callable[[Any, Any, Any], Any]) -> Any:
        """Gather a result whose last axis runs over the rows."""
        if self.complete:
            return compute(*self.parts[0][1:], slice(None))
        results = [(rows, np.asarray(compute(family, data, rows))) for rows, family, data in self.parts]
        out = np.zeros((*results[0][1].shape[:-1], len(self.response)))
        for rows, result in results:
            out[..., rows] = result
        return out

    def log_density(self, eta: Floats, values: Parameters) -> Floats:
        return self._apply("log_density", eta, values)

    def log_density_of(self, rows: Integers) -> Callable[[Floats, Parameters], Floats]:
        """`log_density` for some observed rows alone, which are in order."""
        pieces = []
        for own, family, data in self.parts:
            chosen = np.flatnonzero(np.isin(own, rows))
            if isinstance(family, Censored):
                pieces.append((own[chosen], *family.select(data, chosen)))
            else:
                pieces.append((own[chosen], family, Observations(data.response[chosen], data.exposure[chosen])))

        def log_density(eta: Floats, values: Parameters) -> Floats:
            result = np.empty(eta.shape)
            for own, family, data in pieces:
                if len(own):
                    places = np.searchsorted(rows, own)
                    parameters = self.values_at(values, self.group_codes[own])
                    result[..., places] = family.log_density(data, eta[..., places], parameters)
            return result

        return log_density

    def derivatives(self, eta: Floats, values: Parameters) -> tuple[Floats, Floats]:
        return self._apply("derivatives", eta, values)

    def third_derivative(self, eta: Floats, values: Parameters) -> Floats:
        return self._apply("third_derivative", eta, values)

    def parameter_derivatives(self, eta: Floats, values: Parameters) -> list[tuple[Floats, ...]]:
        if not values:
            return []
        return self._apply("parameter_derivatives", eta, values)

    def convexity(
        self,
        eta: Floats,
        values: Parameters,
        weights: Floats,
        variances: Floats,
        covariances: Callable[[Floats], Floats],
    ) -> dict[str, float]:
        """For the self-check of a Gaussian at `eta` with these `weights`: the probability that convex rows make unsafe.

        A line moves one row's predictor, and the others to their conditional means. The rows that are most convex near
        the mode are taken in turn, passing over those that follow an earlier one. `covariances` applies Cov(eta).
        """
        if self.family.is_concave:
            return {}
        score, exact = self.derivatives(eta, values)
        if not np.allclose(weights, exact):
            return {"convexity": 1.0}
        sds = np.sqrt(np.abs(variances)) + TINY
        suspicion = np.zeros(len(eta))
        for t, (_, bends) in zip(LINE_SCORES, self._along(eta, sds, values), strict=True):
            suspicion = np.fmax(suspicion, bends / (1 + t**2))
        worst = 0.0
        for _ in range(MOST_LINES):
            row = int(suspicion.argmax())
            moves = covariances(unit_vector(len(eta), row)) / sds[row]
            totals = np.array(
                [(own.sum(), bends.sum(), np.fmax(bends, 0).sum()) for own, bends in self._along(eta, moves, values)]
            )
            worst = max(worst, _unsafe_probability(totals, score @ moves, 1 - weights @ moves**2))
            suspicion *= np.maximum(1 - (moves / sds) ** 2, 0)
        return {"convexity": worst}

    def _along(self, eta: Floats, moves: Floats, values: Parameters) -> Iterator[tuple[Floats, Floats]]:
        """At each of `LINE_SCORES`, the rows' log densities, and their second differences along the line."""
        step = LINE_SCORES[1] - LINE_SCORES[0]
        before, here = (self.log_density(eta + t * moves, values) for t in (LINE_SCORES[0] - step, LINE_SCORES[0]))
        for t in LINE_SCORES:
            after = self.log_density(eta + (t + step) * moves, values)
            yield here, (before - 2 * here + after) / step**2
            before, here = here, after

    @cached_property
    def constant(self) -> Floats:
        return self._each(lambda family, data, _: family.constant(data))

    @cached_property
    def guess(self) -> Floats:
        return self._each(lambda family, data, _: family.guess(data))

    @cached_property
    def escapes(self) -> Floats:
        return self._each(lambda family, data, _: family.escapes(data))

    @cached_property
    def observed(self) -> np.ndarray:
        return self._each(lambda _, __, rows: np.ones(len(self.response))[rows]) > 0


def _unsafe_probability(totals: Floats, prior_slope: float, prior_curvature: float) -> float:
    """The mass of a line from the points on, either side of the mode, where convex rows cancel half its curvature.

    `totals` has the log likelihood at each point, its second derivative, and the convex rows' part of that.
    """
    likelihood, bend, convex = totals.T
    heights = np.nan_to_num(likelihood - LINE_SCORES * (prior_slope + prior_curvature * LINE_SCORES / 2), nan=-np.inf)
    masses = np.exp(heights - heights.max())
    unsafe = LINE_SCORES[convex > prior_curvature - bend]
    low = unsafe[unsafe <= 0].max(initial=-np.inf)
    high = unsafe[unsafe >= 0].min(initial=np.inf)
    return float(masses[(low >= LINE_SCORES) | (high <= LINE_SCORES)].sum() / masses.sum())


def _check_scaling(kind: type[Family], specification: Specification) -> None:
    for option, name in (("exposure", specification.exposure), ("weights", specification.weights)):
        if name is not None and not isinstance(name, str):
            raise InputError(f"{option}= takes the name of a column, not {type(name).__name__}.")
    if kind.counts and specification.weights is not None:
        raise InputError(f"weights= is for the Gaussian family. The {kind.name} family takes exposure=.")
    if not kind.counts and specification.exposure is not None:
        raise InputError(f"The {kind.name} family has no exposure. For row weights give weights=, or use offset(...).")
