"""The contract of a likelihood. `poisson.py` is the smallest example, and `gaussian.py` one with a parameter."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from inlapy.errors import FormulaError, unknown
from inlapy.formula.options import check_options
from inlapy.formula.syntax import Node, parse_expression
from inlapy.hyperpriors import Parameter
from inlapy.support.arrays import Booleans, Floats

FAMILIES: dict[str, type["Family"]] = {}
Parameters = Sequence[Any]


@dataclass(frozen=True)
class Observations:
    """`exposure` is what scales a row: person-time, the number of trials, or a Gaussian row's weight."""

    response: Floats
    exposure: Floats

    @cached_property
    def log_ratio(self) -> Floats:
        """log(response / exposure), and 0 where the response is 0."""
        return np.log(np.where(self.response > 0, self.response / self.exposure, 1.0))


class Family(ABC):
    """log p(y | eta, parameters) row by row, where eta leaves out the exposure.

    A subclass gives its names in formulas as `class Example(Family, names=("example",))`.
    """

    name: ClassVar[str]
    options: ClassVar[tuple[str, ...]] = ()
    # Whether the response is a count, which is never negative and whose rows are scaled by `exposure=`.
    counts: ClassVar[bool] = True
    # Whether the log density is concave in eta. If not, `Model.usable_weights` and the self-check take care.
    is_concave: ClassVar[bool] = True
    # Whether `simulate` asks its generator for numbers only once, so that it can take many rows in one call.
    draws_once: ClassVar[bool] = False

    def __init_subclass__(cls, names: tuple[str, ...] = (), **others: Any) -> None:
        super().__init_subclass__(**others)
        if names:
            cls.name = names[0]
            FAMILIES.update(dict.fromkeys(names, cls))

    def __init__(self, call: Node, data: Observations) -> None:
        """Read the options through `formula.options`. `data` is for defaults that depend on the response's scale."""
        self.parameters: dict[str, Parameter] = {}

    @abstractmethod
    def log_density(self, data: Observations, eta: Floats, values: Parameters) -> Floats:
        """Up to `constant`. It should be near zero at a good fit, so that sums over rows keep their digits."""

    @abstractmethod
    def constant(self, data: Observations) -> Floats:
        """The part of the log density that depends on neither eta nor the parameters."""

    @abstractmethod
    def derivatives(self, data: Observations, eta: Floats, values: Parameters) -> tuple[Floats, Floats]:
        """The score l' and the weight -l'', which must not be negative if `is_concave`."""

    @abstractmethod
    def third_derivative(self, data: Observations, eta: Floats, values: Parameters) -> Floats: ...

    def parameter_derivatives(self, data: Observations, eta: Floats, values: Parameters) -> list[tuple[Floats, ...]]:
        """For each parameter, the derivatives by it of the log density, the score and the weight."""
        return []

    @abstractmethod
    def guess(self, data: Observations) -> Floats:
        """A finite eta that fits each row well."""

    @abstractmethod
    def simulate(self, exposure: Floats, eta: Floats, values: Parameters, rng: np.random.Generator) -> Floats:
        """New responses. The arguments broadcast against each other."""

    @abstractmethod
    def variance(self, exposure: Floats, eta: Floats, values: Parameters) -> Floats:
        """Of the response given eta. The arguments broadcast against each other."""

    def cumulative(self, data: Observations, eta: Floats, values: Parameters) -> Floats:
        """P(Y <= y | eta). This adds up the counts below y, so a family with a closed form should give that."""
        total = np.zeros(eta.shape)
        for step in range(int(data.response.max()) + 1):
            rows = np.flatnonzero(data.response >= step)
            lower = Observations(data.response[rows] - step, data.exposure[rows])
            own = [value[rows] if np.ndim(value) else value for value in values]
            total[..., rows] += np.exp(self.log_density(lower, eta[..., rows], own) + self.constant(lower))
        return total

    def rate(self, eta: Floats) -> Floats:
        """The mean per unit of exposure at risk. It rises with eta."""
        return np.exp(eta)

    def share_at_risk(self, values: Parameters) -> Floats | float:
        """A count's mean is this times its exposure and its rate."""
        return 1.0

    def rate_moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The mean and variance of the rate when eta is normal."""
        centre = np.exp(mean + variance / 2)
        return centre, centre**2 * np.expm1(variance)

    def escapes(self, data: Observations) -> Floats:
        """-1 where the density keeps rising as eta falls, +1 where it does as eta grows, and otherwise 0."""
        return -(data.response == 0).astype(float) * self.counts

    def rule(self, data: Observations) -> tuple[Booleans, str] | None:
        """A further condition on each row, and its wording."""
        return None


def read_family(text: str) -> tuple[type[Family], Node]:
    """Read a name such as 'poisson', or a call such as 'gaussian(prior=fixed(sd=0.1))'."""
    if not isinstance(text, str):
        raise FormulaError(f"A family is text such as 'poisson', not {type(text).__name__}.")
    name, bracket, rest = text.strip().partition("(")
    key = name.strip().lower().replace("-", "_").replace(" ", "_")
    if key not in FAMILIES:
        raise FormulaError(unknown("family", name, FAMILIES))
    call = parse_expression(key + (bracket + rest or "()"))
    if not call.is_call(key) or call.arguments:
        raise call.error("A family takes its options by name, as in gaussian(prior=fixed(sd=0.1)).")
    check_options(call, (*FAMILIES[key].options, "by") if FAMILIES[key].options else ())
    return FAMILIES[key], call
