"""The contract of a prior structure. `iid.py` is the smallest example, and `leroux.py` one with a second parameter."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from inlapy.errors import DataError, unknown
from inlapy.formula.frame import Frame
from inlapy.formula.options import word
from inlapy.formula.syntax import Node
from inlapy.hyperpriors import Parameter, sd_prior_of
from inlapy.io.graphs.graph import Graph
from inlapy.latent.levels import match_levels
from inlapy.latent.penalties import Penalties
from inlapy.latent.spike import Selectable
from inlapy.support.arrays import Floats, Integers

PRIORS: dict[str, type["Prior"]] = {}
LinearMap = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Context:
    """What a term may refer to. `graphs` also holds the structure matrices of `generic`."""

    frame: Frame
    graphs: Mapping[str, Graph | sparse.csr_array]
    # The formula's plain fixed effects.
    fixed: tuple[Node, ...] = ()

    def graph(self, call: Node, option: str) -> Graph | sparse.csr_array:
        node = call.options.get(option)
        if not self.graphs:
            raise call.error(f"{call.value}() needs a {option}. Pass graphs={{'NAME': ...}} or --graph NAME=FILE.")
        if node is None and len(self.graphs) > 1:
            raise call.error(f"There are several graphs, so name one with {option}=.")
        name = next(iter(self.graphs)) if node is None else word(node, option)
        if name not in self.graphs:
            raise (node or call).error(unknown("graph", name, self.graphs))
        return self.graphs[name]


@dataclass(frozen=True)
class Extension:
    """New levels given the fitted nodes: new = carry(nodes) + sd * colour(standard normals).

    `conditional` takes the parameters, with sd = 1, and returns (carry, colour); both act on columns. Each new level
    depends only on the normals up to its own, so a longer forecast leaves a shorter one's draws unchanged.
    """

    codes: Integers
    size: int
    conditional: Callable[[Sequence[float]], tuple[LinearMap, LinearMap]]


class Prior(ABC):
    """A zero-mean Gaussian over `size` nodes with precision sum_k weights(parameters)[k] * penalties[k].

    The first nodes are the effect's levels. Trend coefficients follow, named in `coefficients`, then any hidden nodes.
    A subclass gives its name in the formula as `class Example(Prior, name="example")`. It reads its defaults
    through `formula.options`, which is all that saving it takes.
    """

    options: ClassVar[tuple[str, ...]] = ()
    # The penalties act on independent sets of contrasts, so that log|Q| = sum_k rank_k log weight_k + constant.
    independent_penalties: bool = True
    # Q = I / sd^2.
    independent_levels: bool = False
    sums_to_zero: ClassVar[bool] = False
    # Whether its copies take `correlation=`.
    may_be_correlated: ClassVar[bool] = True
    coefficients: tuple[str, ...] = ()
    # So many of the last penalties are the priors of those coefficients.
    trend_penalty_count: int = 0
    selectable: tuple[Selectable, ...] = ()
    # The nodes plus their mean are confined to the unit sphere.
    unit_length: bool = False

    indices: tuple[Node, ...]
    levels: tuple[np.ndarray, ...]
    penalties: Penalties
    parameters: dict[str, Parameter]

    def __init_subclass__(cls, name: str | None = None, **others: Any) -> None:
        super().__init_subclass__(**others)
        if name:
            PRIORS[name] = cls

    @abstractmethod
    def __init__(self, call: Node, context: Context) -> None:
        """Set `levels` (one array per index), `penalties`, and any parameters beyond `sd`."""
        self.call = call
        self.indices = call.arguments
        self.parameters = {"sd": sd_prior_of(call)}

    @property
    def size(self) -> int:
        return self.penalties.size

    @property
    def level_count(self) -> int:
        return len(self.levels[0])

    @property
    def labels(self) -> tuple[np.ndarray, ...]:
        """The levels as users see them, such as the dates that they count."""
        return self.levels

    @property
    def level_names(self) -> list[str]:
        """One for each array in `levels`."""
        return [index.text for index in self.indices]

    @property
    def inputs(self) -> tuple[Node, ...]:
        """The expressions that it reads from a row."""
        return self.indices

    def notes(self) -> list[str]:
        """Sentences that a fit shows its user."""
        return []

    def describe(self) -> dict[str, str]:
        """The prior of each parameter and coefficient, in words."""
        return {name: parameter.text for name, parameter in self.parameters.items()}

    def weights(self, values: Sequence[float]) -> tuple[Floats, Floats]:
        """The weights, and their derivatives by each parameter in a column. `values` follows `parameters`."""
        (sd,) = values
        return np.array([sd**-2]), np.array([[-2 * sd**-3]])

    def typical_effect(self) -> float:
        """Roughly the size of the effect when its sd is 1, where the sd is not itself that size."""
        return 1.0

    def log_determinant(self, weights: Floats) -> tuple[float, Floats] | None:
        """What stands for log|Q| in the density, with its derivatives, where it cannot be had by factoring Q."""
        return None

    def decoupled(self) -> tuple[Penalties, sparse.csr_array] | None:
        """The penalties of u, and the shear S in x = (I + S) u with S S = 0, where that splits Q into blocks."""
        return None

    def null_space(self) -> sparse.csc_array:
        """Independent columns that span the directions in which the prior is flat."""
        return sparse.csc_array((self.size, 0))

    def mean(self) -> Floats:
        """A prior mean for every node, which is added to the zero-mean field."""
        return np.zeros(self.size)

    def sum_groups(self) -> Integers:
        """`sum=` holds within each of these groups of levels; -1 leaves a level out."""
        return np.zeros(self.level_count, dtype=int)

    def own_constraints(self) -> sparse.csr_array | None:
        """Rows of A in A x = 0 that belong to the structure, whatever the options say."""
        return None

    def loadings(self, frame: Frame) -> Floats | float:
        """What multiplies the effect in each row, in the shape of `locate`."""
        return 1.0

    def locate(self, frame: Frame) -> Integers:
        """Each row's level, or -1 where it is new. A row that adds up several levels has one column for each."""
        return match_levels(self.levels, [frame.labels(index) for index in self.indices])

    def extension(self, frame: Frame) -> Extension:
        """How to draw the levels of these rows, all of which are new."""
        raise DataError(f"{self.call.text} cannot be extended to {frame.describe_row(0)}, whose level was not fitted.")

    def single_index(self) -> Node:
        if len(self.call.arguments) != 1:
            raise self.call.error(f"{self.call.value}() takes one index, and its options by name.")
        return self.call.arguments[0]


def with_scale(sd: float, shape: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """The result of `weights` for shape / sd^2, where `slopes` is the shape's derivative by the other parameters."""
    return shape / sd**2, np.column_stack([-2 * shape / sd**3, slopes / sd**2])


def indicators(groups: Integers, size: int) -> sparse.csr_array:
    """One row for each group, with ones at its members."""
    members = np.flatnonzero(groups >= 0)
    names, rows = np.unique(groups[members], return_inverse=True)
    return sparse.csr_array((np.ones(len(members)), (rows, members)), shape=(len(names), size))
