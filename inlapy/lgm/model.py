"""The numeric model: a latent field x with a Gaussian prior, a predictor of it, and a likelihood."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from inlapy.errors import DataError, listing
from inlapy.families.gaussian import Gaussian
from inlapy.formula.frame import Frame
from inlapy.formula.resolved import NOTHING_SAVED, Saved
from inlapy.formula.tree import Formula, parse_formula
from inlapy.latent.fixed import Linear
from inlapy.latent.penalties import Penalties, PlacedPenalties
from inlapy.latent.prior import PRIORS, Context
from inlapy.lgm import identification
from inlapy.lgm.hyperparameters import Hyperparameters
from inlapy.lgm.likelihood import Likelihood
from inlapy.lgm.predictor import PlacedPredictor, Predictor
from inlapy.lgm.selection import Selection
from inlapy.lgm.space import Space
from inlapy.lgm.specification import Specification
from inlapy.lgm.spheres import Spheres, check_unit_lengths
from inlapy.lgm.term import Term, product_of, read_names, read_prior
from inlapy.lgm.units import widen_defaults
from inlapy.linalg import FlatDirections, NotPositiveDefinite, Solver
from inlapy.linalg.pattern import pattern_of
from inlapy.support import memory
from inlapy.support.arrays import Booleans, Floats, Integers
from inlapy.support.limits import MAX_ROWS

# Negative weights may cancel at most this share of the precision in any direction. Near all of it, log|H| has a pole.
LARGEST_CANCELLED_SHARE = 0.5
# A cheaper factorisation is lost among the interpreter's own work, which threads cannot share.
THREADED_OPERATIONS = 3e7
# Threads add about a third to the peak memory. With more rows than this it is already near a gigabyte.
MOST_THREADED_ROWS = 100_000


class Model:
    """x has prior mean zero; `reported` turns it into the effects that users see.

    An iid term with one level a row is kept out of x, as `row_effect`, and engines eliminate it row by row.
    A model never changes once it is built. What an engine adds to it is in `inference.gaussian.target.Target`.
    """

    def __init__(self, specification: Specification, table: pd.DataFrame, saved: Saved = NOTHING_SAVED) -> None:
        _check_table(table)
        self.specification, self.frame = specification, Frame(table, dict(saved.means))
        self.formula = parse_formula(specification.formula, PRIORS, saved)
        self.likelihood = Likelihood(specification, self.formula.response, self.frame, saved)
        context = Context(self.frame, specification.graphs, self.formula.fixed)
        self.terms = _read_terms(self.formula, context, self.likelihood.observed)
        has_units = saved is NOTHING_SAVED and isinstance(self.likelihood.family, Gaussian)
        if has_units and widen_defaults(self.terms, offsets(self.formula, self.frame), self.likelihood, self.frame):
            self.terms = _read_terms(self.formula, context, self.likelihood.observed)
        self.row_effect = next((t for t in reversed(self.terms) if len(self.terms) > 1 and t.is_row_effect), None)
        self.field = [term for term in self.terms if term is not self.row_effect]
        ends = np.cumsum([term.size for term in self.field]).tolist()
        self.places = {term.name: slice(end - term.size, end) for term, end in zip(self.field, ends, strict=True)}
        self.size: int = ends[-1]
        self.mean = np.concatenate([term.mean for term in self.field])
        memory.check_table(len(table), sum(term.nodes.shape[1] for term in self.field), self.size)
        self.level, self.centres = np.zeros((2, self.size))
        self.predictor = self._build_predictor()
        check_unit_lengths(self.terms, self.predictor.constants, self.frame)
        identification.check_products(self.terms, self.predictor)
        self.constraints = sparse.block_diag([term.constraints for term in self.field], format="csr")
        self.hyperparameters = Hyperparameters(self.field, self.row_effect, self.likelihood)
        layout = self.field, self.places, self.hyperparameters.term_weights
        self.space = Spheres(*layout) if any(term.prior.unit_length for term in self.field) else Space()
        self.selection = Selection(*layout, self.frame)
        self._place()
        self.slab_precisions = self._find_slab_precisions()
        identification.check_flat_directions(self.field, self.predictor, self.likelihood, self.generic_field())
        self._is_built = True

    def __setattr__(self, name: str, value: object) -> None:
        if "_is_built" in vars(self):
            raise AttributeError(f"A model cannot be changed, so its {name!r} cannot be set.")
        super().__setattr__(name, value)

    def _build_predictor(self) -> Predictor:
        """Covariates are centred where a flat level absorbs the change, so that one near 1e6 loses no digits."""
        frame, constants = self.frame, offsets(self.formula, self.frame)
        free = next((term for term in self.field if term.has_free_level(frame)), None)
        nodes, loadings, forms = [], [], []
        for term in self.terms:
            own = term.loadings(frame)
            constants[:, term.form] += term.at_mean(frame)
            if term is self.row_effect:
                continue
            if free and term is not free and term.size == 1 and not term.form:
                self.level[self.places[free.name]] = free.is_level
                self.centres[self.places[term.name]] = own.mean()
                own = own - own.mean()
            nodes.append(term.nodes + self.places[term.name].start)
            loadings.append(own)
            forms += [term.form] * own.shape[1]
        return Predictor(self.size, np.hstack(nodes), np.hstack(loadings), forms, constants)

    def _place(self) -> None:
        """Find the pattern of H = J'WJ + Q and analyse it."""
        penalties = Penalties.stack([t.penalties for t in self.field], [p.start for p in self.places.values()])
        self.pattern = pattern_of(self.size, [*self.predictor.links(), (penalties.rows, penalties.columns)])
        self.penalties = PlacedPenalties(penalties, self.pattern)
        self.placed = PlacedPredictor(self.predictor, self.pattern)
        flat = sparse.block_diag([term.null_space for term in self.field], format="csc")
        self.solver = Solver(self.pattern, self.constraints, flat)
        self.flat = FlatDirections(sparse.block_diag([term.flat for term in self.field]))
        memory.check(self.solver.bytes, f"Factoring the precision of {self.size:,} latent values")

    @property
    def repays_threads(self) -> bool:
        return self.solver.factor_operations > THREADED_OPERATIONS and self.predictor.rows <= MOST_THREADED_ROWS

    @cached_property
    def row_effect_weights(self) -> Integers:
        """Which of the weights is the precision of each row's effect."""
        assert self.row_effect is not None
        first = self.hyperparameters.term_weights[self.row_effect.name].start
        return first + self.row_effect.nodes[:, 0] // self.row_effect.prior.size * (not self.row_effect.shared)

    def usable_weights(
        self, weights: Floats, x: Floats, jacobian: Floats, prior_precision: Floats, row_effect_precision: Floats | None
    ) -> Floats:
        """The likelihood's own weights, unless the negative ones leave H nearly singular. Those are then raised.

        Newton's method and MCMC stay exact with raised weights. Laplace's does not, and `Likelihood.convexity` tells.
        """
        if self.likelihood.family.is_concave or not (weights < 0).any():
            return weights
        on_field = weights
        if row_effect_precision is not None:
            weights = np.maximum(weights, -LARGEST_CANCELLED_SHARE * row_effect_precision)
            on_field = weights * row_effect_precision / (weights + row_effect_precision)
        trial = prior_precision.copy()
        self.placed.add_information(jacobian, np.minimum(on_field, on_field / LARGEST_CANCELLED_SHARE), trial)
        try:
            self.solver.factor(trial, self.space.normals(x))
        except NotPositiveDefinite:
            return np.maximum(weights, 0)
        return weights

    def generic_field(self, seed: int = 0) -> Floats:
        """Standard normals, projected on to the constraints."""
        noise = np.random.default_rng(seed).standard_normal(self.size)
        return noise if self.predictor.is_linear else self.projected(noise)

    def projected(self, x: Floats) -> Floats:
        """The nearest field that meets the constraints."""
        if not self.constraints.shape[0]:
            return x
        identity = np.zeros(self.pattern.nnz)
        identity[self.pattern.diagonal] = 1
        return self.solver.factor(identity).solve(x)

    def reported(self, x: Floats) -> Floats:
        """For a field, or one in each row."""
        return x + self.mean - np.multiply.outer(x @ self.centres, self.level)

    def internal(self, reported: Floats) -> Floats:
        centred = reported - self.mean
        return centred + (centred @ self.centres) * self.level

    def _find_slab_precisions(self) -> Floats:
        """Each slab's precision when its weight is 1."""
        penalties, pairs = self.penalties, zip(self.selection.nodes, self.selection.weights, strict=True)
        own = [(penalties.rows == node) & (penalties.columns == node) & (penalties.which == k) for node, k in pairs]
        return np.array([penalties.values[entries].sum() for entries in own])


def offsets(formula: Formula, frame: Frame) -> Floats:
    """The known part of each form, in a column."""
    known = np.zeros((len(frame), len(formula.sums)))
    for form, summands in enumerate(formula.sums):
        for summand in summands:
            if summand.term is None:
                known[:, form] += product_of(summand.multipliers, frame)
    return known


def _read_terms(formula: Formula, context: Context, observed: Booleans) -> list[Term]:
    found = [(s, form, read_prior(s.term, context)) for form, sum_ in enumerate(formula.sums) for s in sum_ if s.term]
    names = read_names([prior for _, _, prior in found])
    terms = [
        Term(name, prior, s, form, context.frame, observed) for name, (s, form, prior) in zip(names, found, strict=True)
    ]
    if any(t.prior.call.is_call("intercept") or t.has_free_level(context.frame) for t in terms if not t.form):
        return terms
    # Nothing sets the overall level, so the first categorical column keeps its first category, as in R.
    for place, (summand, form, prior) in enumerate(found):
        if isinstance(prior, Linear) and prior.categories is not None and not form and not summand.multipliers:
            prior.keep_first_category()
            terms[place] = Term(names[place], prior, summand, form, context.frame, observed)
            break
    return terms


def _check_table(table: pd.DataFrame) -> None:
    if not isinstance(table, pd.DataFrame):
        raise DataError(f"The data must be a pandas, Polars or Arrow table, not {type(table).__name__}.")
    if not 0 < len(table) <= MAX_ROWS:
        raise DataError(f"The table has {len(table):,} rows; it needs between 1 and {MAX_ROWS:,}.")
    if table.columns.has_duplicates:
        raise DataError(f"The table has several columns named {listing(table.columns[table.columns.duplicated()])}.")
