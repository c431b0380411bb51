"""The contract of a hyperparameter's prior, which maps an unbounded coordinate theta to the value that users see."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from inlapy.support.arrays import Floats

# Beyond this logit, 1 - phi loses more than half of its digits.
LOGIT_LIMIT = 18.0


class HyperPrior(ABC):
    """`centre` is the theta of a typical prior value, and `bounds` keep theta where arithmetic is accurate."""

    text: str
    # Whether `text` describes 1 / value^2.
    is_on_precision: bool = False
    centre: float = 0.0
    bounds: tuple[float, float] = (-LOGIT_LIMIT, LOGIT_LIMIT)

    @abstractmethod
    def value(self, theta: Floats) -> Floats:
        """The parameter as reported. It rises with theta."""

    @abstractmethod
    def value_and_slope(self, theta: float) -> tuple[float, float]:
        """The value and its derivative by theta."""

    @abstractmethod
    def log_density(self, theta: float) -> tuple[float, float]:
        """The normalised log density of theta, and its derivative."""


@dataclass(frozen=True)
class Fixed:
    value: float
    text: str


Parameter = HyperPrior | Fixed
