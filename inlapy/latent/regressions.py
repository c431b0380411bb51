"""A regression for each cross-section, with priors on the expected values (Girosi and King, 2008, chapter 7)."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import sparse

from inlapy.errors import DataError, listing
from inlapy.formula.frame import Frame
from inlapy.formula.options import check_options, computed, is_constant, number, word
from inlapy.formula.syntax import Node
from inlapy.hyperpriors import sd_prior_of
from inlapy.latent.indifference import describe_null_space
from inlapy.latent.levels import label_text
from inlapy.latent.penalties import Penalties
from inlapy.latent.prior import Context, Prior
from inlapy.latent.sections import ROUNDING, Covariates, Sections
from inlapy.latent.smoothness import Smoothness, differences, null_space, total_variance
from inlapy.support.arrays import Floats, Integers

AXES = ("group", "age", "time")


class Regressions(Prior, name="regressions"):
    """mu_it = Z_it beta_i, with precision sum_k theta_k D_k for beta (equation 7.12).

    beta' D_k beta is a weighted sum of squared differences of mu - profile. theta_k = Tr(Z D_k^+ Z') / (cells sd_k^2),
    so that under penalty k alone, and apart from its null space, mu has a root mean square of sd_k (section 7.6.1).
    The profile is constant over time, so each cross-section's constant holds it exactly, as a prior mean.
    """

    options = (*AXES, "graph", "smooth", "profile", "ahead")
    may_be_correlated = False

    def __init__(self, call: Node, context: Context) -> None:
        super().__init__(call, context)
        for name in call.options.keys() & {"sum", "mean", "weights", "norm", "orthogonal"}:
            raise call.options[name].error(f"{call.value}() takes no {name}=, since its levels are coefficients.")
        self.sections = sections = Sections(call, context)
        self.covariates = covariates = Covariates(call.arguments, sections)
        self.indices = sections.indices[:-1]
        self.has_profile = "profile" in call.options and not is_constant(call.options["profile"], None)
        self.profile = np.zeros(sections.count)
        if self.has_profile:
            self.profile = _read_profile(call.options["profile"], sections)
        used = covariates.used
        # A covariate that a cross-section lacks points at its constant, with a loading of 0.
        places = np.cumsum(used).reshape(used.shape) - 1
        self.nodes = np.where(used, places, places[:, :1])
        owners, kinds = np.nonzero(used)
        groups, ages = np.divmod(owners, sections.shape[1])
        labels = ((sections.group, sections.groups[groups]), (sections.age, sections.ages.values[ages]))
        self.levels = (*(own for index, own in labels if index), np.array(covariates.names)[kinds])
        whole = sparse.bsr_array((np.linalg.inv(covariates.triangle), np.arange(len(used)), np.arange(len(used) + 1)))
        self._to_coefficients = sparse.csr_array(whole.tocsr()[used.ravel()][:, used.ravel()])
        self._read_penalties()

    def _read_penalties(self) -> None:
        covariates, common = self.covariates, self.parameters.pop("sd")
        self.penalty_calls: dict[str, Node] = {}
        self.idle: list[str] = []
        penalties, matrices = [], []
        for name, call in _name_penalties(self.call.options.get("smooth")).items():
            penalty = _read_penalty(call, self.sections)
            parameter = sd_prior_of(call) if "prior" in call.options else common
            find_variance = partial(total_variance, penalty, covariates.basis, covariates.used, self._to_coefficients)
            try:
                variance = float(computed(call, "total_variance", find_variance))
            except np.linalg.LinAlgError:
                raise call.error("This penalty is too ill-conditioned. Use a lower order or evener weights.") from None
            if not variance:
                self.idle.append(name)
                continue
            self.parameters[name], self.penalty_calls[name] = parameter, call
            penalties.append(penalty)
            matrix = penalty.matrix(covariates.values, covariates.used)
            matrices.append(Penalties.of(matrix * (variance / np.prod(self.sections.shape))))
        self.penalties = Penalties.stack(matrices or [Penalties.diagonal(np.zeros(len(self.levels[0])))])
        self.independent_penalties = len(matrices) < 2
        self._flat = null_space(penalties, covariates.basis, covariates.used)

    @property
    def level_names(self) -> list[str]:
        return [*super().level_names, "covariate"]

    @property
    def inputs(self) -> tuple[Node, ...]:
        """A covariate that some cross-sections lack may be empty, so `loadings` checks it row by row."""
        everywhere = [used.all() for used in self.covariates.used.T[1:]]
        return (*self.indices, *(node for node, used in zip(self.covariates.nodes, everywhere, strict=True) if used))

    def weights(self, values: Sequence[float]) -> tuple[Floats, Floats]:
        if not self.parameters:
            return np.ones(1), np.zeros((1, 0))
        sds = np.asarray(values, dtype=float)
        return sds**-2, np.diag(-2 * sds**-3)

    def null_space(self) -> sparse.csc_array:
        return sparse.csc_array(self._to_coefficients @ self._flat)

    def mean(self) -> Floats:
        return np.bincount(self.nodes[:, 0], self.profile, self.size)

    def locate(self, frame: Frame) -> Integers:
        return self.nodes[self.sections.locate(frame)]

    def loadings(self, frame: Frame) -> Floats:
        return self.covariates.at(frame)

    def describe(self) -> dict[str, str]:
        return super().describe() or {"coefficients": "flat"}

    def notes(self) -> list[str]:
        notes = [f"Its prior {describe_null_space(self.covariates, self._flat)}."]
        if self.idle:
            notes.append(f"Left out, since the covariates can produce nothing that it penalises: {listing(self.idle)}.")
        held = [node.text for node in self.covariates.nodes if not self.sections.is_known_ahead(node)]
        if held and self.sections.shape[2] > self.sections.fitted_periods:
            notes.append(f"Beyond the table, the penalties take the last value of {listing(held)}. Forecasts do not.")
        for name, used in zip(self.covariates.names, self.covariates.used.T, strict=True):
            if lacking := [self.sections.name(section) for section in np.flatnonzero(~used).tolist()]:
                notes.append(
                    f"{name!r} is empty or constant in {len(lacking):,} of {len(used):,} cross-sections, the first "
                    f"being {lacking[0]}. It has no effect on their fit or their forecast."
                )
        return notes


def _name_penalties(smooth: Node | None) -> dict[str, Node]:
    """Each over(...) in a sum, by the name of its sd."""
    if smooth is None or is_constant(smooth, None):
        return {}
    named: dict[str, Node] = {}
    for call in smooth.arguments if smooth.is_operation("+") else (smooth,):
        if not call.is_call("over") or call.arguments:
            raise call.error("smooth= is a sum of penalties, such as over(age=2) + over(age=1, time=1).")
        check_options(call, (*AXES, "age_weights", "time_weights", "prior", "name"))
        axes = "_".join(axis for axis in AXES if _order(call, axis)) or "level"
        name = "sd_" + (word(call.options["name"], "name=") if "name" in call.options else axes)
        if name in named:
            raise call.error(f"Two penalties would report {name}. Give one a name=.")
        named[name] = call
    return named


def _order(call: Node, axis: str) -> int:
    if axis not in call.options:
        return 0
    order = number(call.options[axis], f"The order {axis}=")
    if order < 0 or order != int(order):
        raise call.options[axis].error("The order of a difference is a whole number that is not negative.")
    if axis == "group" and order > 1:
        raise call.options[axis].error("Populations have no order, so only their first differences exist: group=1.")
    return int(order)


def _read_penalty(call: Node, sections: Sections) -> Smoothness:
    for option, index in (("group", sections.group), ("age", sections.age)):
        if index is None and _order(call, option):
            raise call.options[option].error(f"To smooth over it, give the term its column: {option}=COLUMN.")
    age = differences(sections.ages, _order(call, "age"), _read_weights(call, "age", sections))
    time = differences(sections.times, _order(call, "time"), _read_weights(call, "time", sections))
    return Smoothness(sections.shape[0], sections.similarity if _order(call, "group") else None, age, time)


def _read_weights(call: Node, axis: str, sections: Sections) -> Floats:
    """One for each age, or for each period."""
    place, node = AXES.index(axis), call.options.get(f"{axis}_weights")
    if node is None:
        return np.ones(sections.shape[place])
    cells = np.moveaxis(sections.evaluate(node).reshape(sections.shape), place, 0)
    weights, varies = _one_each(cells.reshape(len(cells), -1))
    for broken, rule in ((np.isnan(weights), "a value"), (varies, "one value"), (weights < 0, "no negative value")):
        if broken.any():
            level = (sections.ages if axis == "age" else sections.times).values[broken.argmax()]
            raise node.error(f"{axis}_weights= needs {rule} at each {axis}, which fails at {label_text(level)}.")
    if not weights.any():
        raise node.error("These weights are all zero.")
    return weights / weights.max()


def _read_profile(node: Node, sections: Sections) -> Floats:
    profile, varies = _one_each(sections.evaluate(node))
    if varies.any():
        raise DataError(
            f"The profile {node.text!r} changes over time in {sections.name(int(varies.argmax()))}. To smooth around "
            f"a surface that changes, add offset({node.text}) to the formula in place of profile=."
        )
    # A population with no row at some age takes the profile that the others share there.
    shared, differs = _one_each(profile.reshape(sections.shape[:2]).T)
    profile = np.where(np.isnan(profile), np.tile(np.where(differs, np.nan, shared), sections.shape[0]), profile)
    if np.isnan(profile).any():
        raise DataError(f"The profile {node.text!r} has no value for {sections.name(int(np.isnan(profile).argmax()))}.")
    return profile


def _one_each(cells: Floats) -> tuple[Floats, np.ndarray]:
    """Each row's value, or NaN if it has none, and whether it has several."""
    low, high = np.fmin.reduce(cells, axis=1), np.fmax.reduce(cells, axis=1)
    return high, high - low > ROUNDING * np.abs(high)
