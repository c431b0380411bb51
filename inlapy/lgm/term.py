"""A prior with the options that every term shares: its name, its copies and its constraints."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from inlapy.formula.frame import Frame
from inlapy.formula.options import check_options, flag, word
from inlapy.formula.syntax import Node
from inlapy.formula.tree import Summand
from inlapy.latent.correlation import Correlation
from inlapy.latent.fixed import FixedEffect
from inlapy.latent.levels import check_level_count, label_text, match_groups, read_groups
from inlapy.latent.penalties import Penalties
from inlapy.latent.prior import PRIORS, Context, Prior
from inlapy.lgm import conditions
from inlapy.linalg import surviving
from inlapy.support.arrays import Booleans, Floats, Integers

OPTIONS = ("name", "prior", "by", "shared", "correlation", *conditions.OPTIONS)


def read_prior(call: Node, context: Context) -> Prior:
    check_options(call, (*OPTIONS, *PRIORS[call.value].options))
    return PRIORS[call.value](call, context)


def read_names(priors: Sequence[Prior]) -> list[str]:
    """Each term's `name=`, or else its function and index, numbered where that repeats."""
    given = [word(p.call.options["name"], "name=") if "name" in p.call.options else None for p in priors]
    names: list[str] = []
    for prior, name in zip(priors, given, strict=True):
        if name in (*names, "likelihood"):
            raise prior.call.options["name"].error(f"The name {name!r} is taken. Every term needs its own.")
        if name is None:
            indices = ", ".join(index.text for index in prior.indices)
            base = prior.label if isinstance(prior, FixedEffect) else f"{prior.call.value}({indices})"
            choices = (base if count == 1 else f"{base} #{count}" for count in range(1, len(priors) + 2))
            name = next(choice for choice in choices if choice not in (*names, *given, "likelihood"))
        names.append(name)
    return names


class Term:
    """The copies lie one after another. `form` is 0 in the additive part, and 1, 2, ... in the factors."""

    def __init__(self, name: str, prior: Prior, summand: Summand, form: int, frame: Frame, observed: Booleans) -> None:
        self.name, self.prior, self.multipliers, self.form = name, prior, summand.multipliers, form
        self.by = prior.call.options.get("by")
        self.shared = self.by is None or flag(prior.call, "shared", True)
        if self.by is None and "shared" in prior.call.options:
            raise prior.call.options["shared"].error("shared= goes with by=.")
        self.groups, groups = read_groups(self.by, frame)
        self.copies = len(self.groups)
        self.correlation = Correlation.read(prior, self.copies)
        self.parameters = prior.parameters | ({"correlation": self.correlation.parameter} if self.correlation else {})
        self.size = self.copies * prior.size
        check_level_count(self.size, prior.call.text)
        self.nodes = groups[:, None] * prior.size + prior.locate(frame).reshape(len(frame), -1)
        self.shift, self.constraints = conditions.read_conditions(prior, frame, self.nodes[:, 0], self.copies, observed)

    def group_of(self, frame: Frame) -> Integers:
        return match_groups(self.by, self.groups, frame, self.name)

    def loadings(self, frame: Frame) -> Floats:
        """What multiplies each of a row's nodes."""
        own = np.asarray(self.prior.loadings(frame), dtype=float)
        own = own[:, None] if own.ndim == 1 else own
        return np.broadcast_to(own * product_of(self.multipliers, frame)[:, None], (len(frame), self.nodes.shape[1]))

    @cached_property
    def is_level(self) -> np.ndarray:
        return np.tile(np.arange(self.prior.size) < self.prior.level_count, self.copies)

    @cached_property
    def mean(self) -> Floats:
        own = np.tile(self.prior.mean(), self.copies)
        if own.any() and self.constraints.shape[0]:
            own = conditions.conforming_mean(self.prior, own, self.constraints, self.null_space)
        return own + self.shift * self.is_level

    def at_mean(self, frame: Frame) -> Floats:
        """What the prior mean adds to each fitted row."""
        return (self.loadings(frame) * self.mean[self.nodes]).sum(axis=1)

    @property
    def parameter_groups(self) -> list[str]:
        """A label for each set of hyperparameters."""
        return [""] if self.shared else [label_text(group) for group in self.groups.tolist()]

    @cached_property
    def penalties(self) -> Penalties:
        return self.of_all_copies(self.prior.penalties)

    def of_all_copies(self, own: Penalties) -> Penalties:
        return self.correlation.penalties(own) if self.correlation else own.repeated(self.copies, self.shared)

    def weights(self, values: Sequence[float]) -> tuple[Floats, Floats]:
        """As `Prior.weights`, for one set of `parameters`."""
        return (self.correlation or self.prior).weights(values)

    @property
    def independent_penalties(self) -> bool:
        """`weights=` constrains each copy differently, which ties correlated copies' mean to their departures."""
        return self.prior.independent_penalties and not (self.correlation and "weights" in self.prior.call.options)

    def describe(self) -> dict[str, str]:
        return self.prior.describe() | ({"correlation": self.correlation.parameter.text} if self.correlation else {})

    @cached_property
    def null_space(self) -> sparse.csc_array:
        own = self.prior.null_space()
        return own if self.copies == 1 else sparse.csc_array(sparse.kron(sparse.eye_array(self.copies), own))

    @cached_property
    def flat(self) -> sparse.csc_array:
        """The directions that are flat in the prior and allowed by the constraints."""
        return surviving(self.null_space, self.constraints)

    @property
    def is_row_effect(self) -> bool:
        """Whether it adds an independent value to each row and nothing else, so that it can be eliminated."""
        plain = self.form == 0 and not self.multipliers and not self.constraints.shape[0]
        is_independent = self.prior.independent_levels and not self.correlation
        return plain and is_independent and np.bincount(self.nodes.ravel()).max() == 1

    def has_free_level(self, frame: Frame) -> bool:
        """Whether a constant can be added to every row at no cost in the prior."""
        if self.form or not self.flat.shape[1] or self.nodes.shape[1] > 1 or (self.loadings(frame) != 1).any():
            return False
        restraints = (self.constraints, self.penalties.matrix(np.ones(self.penalties.count)))
        return all((np.abs(rows @ self.is_level) <= 1e-12 * (abs(rows) @ self.is_level)).all() for rows in restraints)


def product_of(multipliers: Sequence[Node], frame: Frame) -> Floats:
    product = np.ones(len(frame))
    for multiplier in multipliers:
        product = product * frame.numbers(multiplier)
    return product
