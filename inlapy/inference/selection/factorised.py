"""Selection among too many structures to visit: each series is weighed alone, with the others at their best."""

from dataclasses import replace

import numpy as np

from inlapy.errors import FitError
from inlapy.inference.gaussian.conditional import Conditional
from inlapy.inference.integration import designs
from inlapy.inference.integration.charts import Composite, Unit
from inlapy.inference.integration.integral import SMALL_SHARE, THETA_SAMPLES, Integral
from inlapy.inference.integration.region import Region
from inlapy.inference.integration.unweighted import centred_round
from inlapy.inference.modes.optimiser import Peak
from inlapy.inference.selection.structures import climb_with
from inlapy.lgm.model import Model
from inlapy.support import progress
from inlapy.support.arrays import Booleans, Floats

MOST_PASSES = 4
SWEEPS = 3000
CHECKED_STRUCTURES = 8


def integrate_structures(full: Peak) -> Integral:
    """`full` has every coefficient included."""
    model, region = full.centre.model, Region(full, by_group=True)
    units, width = _units(model), max(len(unit.indicators) for unit in _units(model))
    by_state, unfinished = {2**width - 1: region.transport}, {2**width - 1: _unfinished(region, units)}
    for state in range(2**width - 1) if any(len(unit.axes) for unit in units) else ():
        alike = Region(_climb(_with_states(model, units, [state] * len(units)), full.centre), by_group=True)
        by_state[state], unfinished[state] = alike.transport, _unfinished(alike, units)
    for remaining in reversed(range(MOST_PASSES)):
        chart = Composite(region.transport, region.chart.chances, 0.0, region.model.included, units, by_state)
        table = _weigh_units(region, chart)
        structures = _sample_structures(region.model, units, table)
        best = _with_states(
            model, units, [int(np.bincount([u.state(s) for s in structures[::5]]).argmax()) for u in units]
        )
        gain = _predicted(table, units, best) + model.selection.log_prior(best) - region.log_prior
        if gain < 1 or not remaining:
            break
        region = Region(_climb(best, region.centre, _centre(chart, best)), by_group=True)
    borrowed = sum(
        np.mean([units[at].state(each) == state for each in structures[::5]]) > SMALL_SHARE
        for state, doubtful in unfinished.items()
        for at in doubtful
        if state != units[at].state(chart.base)
    )
    integral = _integrate(region, replace(chart, chances=structures.mean(axis=0)), table, structures)
    return replace(integral, unfinished_walks=integral.unfinished_walks + int(borrowed))


def _unfinished(region: Region, units: list[Unit]) -> list[int]:
    """The units that cannot rely on this region's map for their own hyperparameters."""
    axes = region.cut_short if region.converged else set(range(len(region.centre.theta)))
    return [at for at, unit in enumerate(units) if axes.intersection(unit.axes)]


def _units(model: Model) -> list[Unit]:
    """A group's hyperparameters go with the first of its series that has some of its own."""
    members: dict[object, list[int]] = {}
    trends = {term.name: term for term in model.terms if term.prior.coefficients}
    for place, each in enumerate(model.selection.indicators):
        members.setdefault((each.term, each.group) if each.term in trends else place, []).append(place)
    groups, units = np.array([label.group for label in model.hyperparameters.labels], dtype=object), []
    for places in members.values():
        first = model.selection.indicators[places[0]]
        owns = first.term in trends and not trends[first.term].shared and first.group
        units.append(Unit(np.array(places), np.flatnonzero(groups == (first.group if owns else None))))
        groups[units[-1].axes] = ""
    return units


def _with_states(model: Model, units: list[Unit], states: list[int]) -> Booleans:
    included = model.included
    for unit, state in zip(units, states, strict=True):
        included = unit.changed(included, state)
    return included


def _climb(included: Booleans, near: Conditional, theta: Floats | None = None) -> Peak:
    if (peak := climb_with(included, near, theta)) is None:
        raise FitError("No mode of the latent field could be found once some coefficients were set to zero.")
    return peak


def _centre(chart: Composite, included: Booleans) -> Floats:
    theta = chart.transport.peak.copy()
    for transport, own in chart.departures(included):
        theta[own] = transport.peak[own]
    return theta


def _log_ratio(region: Region, chart: Composite, included: Booleans) -> float:
    """The evidence for a structure over that for the region's own: its peak's height, and its units' own widths."""
    found = Conditional.at(region.model.with_structure(included), _centre(chart, included), region.centre.field, 0.01)
    if found is None:
        return -np.inf
    root, width = region.transport.root.copy(), 0.0
    for transport, own in chart.departures(included):
        root[own] = transport.root[own]
        width += float((transport.log_widths - region.transport.log_widths)[own].sum())
    # What a further climb would gain, where it is short enough for the curvature to tell.
    slope = float(np.linalg.norm(found.gradient @ root))
    return found.value - region.centre.value + width + min(slope**2 / 2, slope)


def _weigh_units(region: Region, chart: Composite) -> list[Floats]:
    table, base = [], region.model.included
    for done, unit in enumerate(chart.units):
        progress.tick("Comparing structures", done, len(chart.units))
        states = range(2 ** len(unit.indicators))
        table.append(
            np.array(
                [0.0 if s == unit.state(base) else _log_ratio(region, chart, unit.changed(base, s)) for s in states]
            )
        )
    return table


def _predicted(table: list[Floats], units: list[Unit], included: Booleans) -> float:
    return float(sum(own[unit.state(included)] for own, unit in zip(table, units, strict=True)))


def _sample_structures(model: Model, units: list[Unit], table: list[Floats]) -> Booleans:
    """Gibbs sampling of the indicators and the probits' fields, with the table in place of the likelihood."""
    selection, rng, width = model.selection, np.random.default_rng(0), max(len(unit.indicators) for unit in units)
    bits = (np.arange(2**width)[:, None] >> np.arange(width) & 1).astype(bool)
    members = np.array(
        [np.pad(unit.indicators, (0, width - len(unit.indicators)), constant_values=-1) for unit in units]
    )
    evidence = np.array([np.pad(own, (0, 2**width - len(own)), constant_values=-np.inf) for own in table])
    means, draws = selection.first_means, np.zeros((SWEEPS + 100, len(selection) + 1), dtype=bool)
    for included in draws:
        priors = selection.log_chances(bits, np.append(means, 0)[members][:, None]).sum(axis=2)
        included[members] = bits[(evidence + priors + rng.gumbel(size=priors.shape)).argmax(axis=1)]
        means = selection.redraw(means, included[:-1], rng)
    return draws[100:, :-1]


def _integrate(region: Region, chart: Composite, table: list[Floats], structures: Booleans) -> Integral:
    """The likeliest structure has points of its own, so that it can be had alone."""
    size, rng, (_, error) = len(region.centre.theta), np.random.default_rng(0), centred_round(region)
    distinct, kinds, counts = np.unique(structures, axis=0, return_inverse=True, return_counts=True)
    likeliest, share = distinct[counts.argmax()], counts.max() / len(structures)

    def states(normals: Floats, chosen: Booleans) -> Floats:
        return np.array([np.append(chart.theta(*pair), pair[1]) for pair in zip(normals, chosen, strict=True)])

    normals, others = (
        np.resize(designs.balanced_normals(size, 0), (designs.POINTS_A_ROUND, size)),
        structures[kinds.ravel() != counts.argmax()],
    )
    rounds = [(region.evaluate_round(normals, states(normals, np.tile(likeliest, (len(normals), 1)))), share)]
    doubt = 0.0
    if len(others):
        picks = (others[rng.integers(len(others), size=len(normals))] for _ in range(200))
        typical = min(picks, key=lambda pick: ((pick.mean(axis=0) - others.mean(axis=0)) ** 2).sum())
        rounds.append((region.evaluate_round(normals, states(normals, typical)), 1 - share))
        gaps = [_log_ratio(region, chart, s) - _predicted(table, chart.units, s) for s in typical[:CHECKED_STRUCTURES]]
        changed = (typical[:CHECKED_STRUCTURES] != chart.base).sum(axis=1).mean()
        doubt = float(np.sqrt(np.mean(np.square(gaps)) / max(changed, 1)))
    samples = [sample for own, _ in rounds for sample in own]
    weights = np.concatenate([np.full(len(own), total / len(own)) for own, total in rounds])
    many = states(designs.stratified_normals(min(THETA_SAMPLES, SWEEPS), size), structures)
    log_mass = region.transport.log_mass + _predicted(table, chart.units, likeliest)
    log_mass += region.model.selection.log_prior(likeliest) - np.log(share)
    failed, owners = 1 - len(samples) / (len(rounds) * len(normals)), np.zeros(len(samples), dtype=int)
    return Integral(
        [region],
        samples,
        owners,
        weights,
        log_mass,
        error,
        failed,
        len(region.cut_short),
        many,
        np.full(len(many), 1 / len(many)),
        [chart],
        doubt,
    )
