"""Selection among too many inclusion patterns to visit.

Given theta, the log evidence of a pattern is taken to be a sum over blocks, each of which is one series or coefficient:

    log p(y | pattern, theta) = log p(y | base, theta) + sum_b log [p(y | block b changed, theta) / p(y | base, theta)]

The base is the likeliest pattern. A block's own hyperparameters are integrated out of its term. In those that the
blocks share, the term is taken to be quadratic, and through them the blocks depend on each other. Patterns are sampled
with that sum as their likelihood, and the self-check compares it with the evidence of some of them.
"""

from dataclasses import replace

import numpy as np

from inlapy.errors import FitError
from inlapy.inference.gaussian.conditional import Conditional
from inlapy.inference.integration import designs
from inlapy.inference.integration.inclusion_maps import Block, CompositeMap, Pulls
from inlapy.inference.integration.integral import SMALL_SHARE, Integral
from inlapy.inference.integration.region import DesignPoint, Region
from inlapy.inference.integration.unweighted import centre_map
from inlapy.inference.modes.optimiser import Mode
from inlapy.inference.modes.search import leads_to, serious
from inlapy.inference.selection.enumeration import maximise_including
from inlapy.lgm.model import Model
from inlapy.support import progress
from inlapy.support.arrays import Booleans, Floats

# The base is replaced while another pattern is likelier by this much in log probability. Each new base costs a region
# and a whole table, so there are only a few.
LEAST_BASE_GAIN = 1
MOST_BASES = 4
# The Gibbs sampler needs no conditional modes. It runs many short chains from the prior, since a single one is slow to
# move a chance that the coefficients share. Their 3,000 draws leave an error of about 0.01 in a probability.
CHAINS = 200
DRAWS = 15
SWEEPS_A_DRAW = 10
WARMUP_SWEEPS = 100
# Every so many draws are enough to tell a block's commonest code.
THINNING = 5
# One round of points stands for all the lesser patterns, so it is the most typical of this many random choices.
CANDIDATE_CHOICES = 200
# The patterns of that round on which the sum is checked, at one conditional mode each.
CHECKED_PATTERNS = 8
# The Newton decrement for a log evidence, which is a difference of two values of L.
EVIDENCE_DECREMENT = 0.01

# In posterior sd. L is trusted to be quadratic in theta up to this distance.
LONGEST_PULL = 2
# In posterior sd: the step of the difference that gives a block's curvature, which spans the usual moves of theta.
CURVATURE_STEP = 1.5
# In posterior sd. A block that pulls less is not worth the two conditional modes of that difference.
NEGLIGIBLE_PULL = 0.02

# By block and code, the log ratio of the evidence with the shared hyperparameters held. Codes that a block lacks have
# no evidence.
Table = Floats


def integrate_factorised(modes: list[Mode]) -> Integral:
    """The modes have every coefficient included. Only the highest is used, and the other serious ones are counted."""
    best, *others = serious(modes)
    blocks = _blocks(best.model)
    full = Region.around(modes[0], by_group=True)
    by_code = _regions_by_code(full, best, blocks)
    region, composite, table, patterns = _find_base(full, blocks, by_code)
    borrowed_unfinished = _borrowed_unfinished(composite, by_code, patterns)
    # Each region holds a factor, whose memory the design points need.
    del full, by_code
    integral = _integrate(region, composite, table, patterns)
    return replace(
        integral,
        unfinished_profiles=integral.unfinished_profiles + borrowed_unfinished,
        unweighed_modes=sum(not leads_to(other, best) for other in others),
    )


def _blocks(model: Model) -> list[Block]:
    """A group's hyperparameters go with the first of its series that has some of its own."""
    series = {term.name: term for term in model.terms if term.prior.coefficients}
    members: dict[object, list[int]] = {}
    for place, each in enumerate(model.selection.indicators):
        members.setdefault((each.term, each.group) if each.term in series else place, []).append(place)
    unclaimed = np.array([label.group for label in model.hyperparameters.labels], dtype=object)
    blocks = []
    for places in members.values():
        first = model.selection.indicators[places[0]]
        has_own = first.term in series and not series[first.term].shared and first.group
        axes = np.flatnonzero(unclaimed == (first.group if has_own else None))
        unclaimed[axes] = ""
        blocks.append(Block(np.array(places), axes))
    return blocks


def _regions_by_code(full: Region, start: Conditional, blocks: list[Block]) -> dict[int, Region]:
    """For each code, the region with every block given that code. Blocks without hyperparameters need none."""
    all_included = 2 ** max(len(block.indicators) for block in blocks) - 1
    regions = {all_included: full}
    if any(len(block.axes) for block in blocks):
        for code in range(all_included):
            included = _with_codes(full.target.included, blocks, [code] * len(blocks))
            regions[code] = _region_including(included, start)
    return regions


def _find_base(
    region: Region, blocks: list[Block], by_code: dict[int, Region]
) -> tuple[Region, CompositeMap, Table, Booleans]:
    """The base's region, the map and the table around it, and a sample of patterns."""
    model = region.centre.model
    transports = {code: own.transport for code, own in by_code.items()}
    for count in range(1, MOST_BASES + 1):
        base = region.target.included
        composite = CompositeMap(region.transport, base.astype(float), 0.0, base, blocks, transports)
        table, pulls = _weigh_blocks(region, composite)
        composite = replace(composite, pulls=pulls)
        patterns = _sample_patterns(model, blocks, table, pulls)
        commonest = [int(np.bincount(_codes(block, patterns)).argmax()) for block in blocks]
        best = _with_codes(base, blocks, commonest)
        gain = _summed(table, composite, best) + model.selection.log_prior(best) - region.log_inclusion_prior
        if gain < LEAST_BASE_GAIN or count == MOST_BASES:
            break
        region = _region_including(best, region.centre, region.target.clip(composite.mode(best)))
    return region, replace(composite, chances=patterns.mean(axis=0)), table, patterns


def _codes(block: Block, patterns: Booleans) -> list[int]:
    return [block.code(pattern) for pattern in patterns[::THINNING]]


def _with_codes(included: Booleans, blocks: list[Block], codes: list[int]) -> Booleans:
    for block, code in zip(blocks, codes, strict=True):
        included = block.recoded(included, code)
    return included


def _region_including(included: Booleans, near: Conditional, theta: Floats | None = None) -> Region:
    mode = maximise_including(included, near, theta)
    if mode is None:
        raise FitError("No mode of the latent field could be found once some coefficients were set to zero.")
    return Region.around(mode, by_group=True)


def _weigh_blocks(region: Region, composite: CompositeMap) -> tuple[Table, Pulls]:
    blocks = composite.blocks
    table = np.full((len(blocks), 2 ** max(len(block.indicators) for block in blocks)), -np.inf)
    gradients = np.zeros((*table.shape, len(region.centre.theta)))
    changes = {}
    for at, block in enumerate(blocks):
        progress.tick("Comparing inclusion patterns", at, len(blocks))
        table[at, block.code(composite.base)] = 0
        for code in set(range(2 ** len(block.indicators))) - {block.code(composite.base)}:
            changes[at, code] = block.recoded(composite.base, code)
            table[at, code], gradients[at, code] = _against_base(region, composite, changes[at, code])
    gradients[..., np.concatenate([block.axes for block in blocks])] = 0
    gradients /= np.maximum(np.linalg.norm(gradients, axis=2, keepdims=True) / LONGEST_PULL, 1)
    # A code counts for less as it is less likely.
    direction = _main_direction((gradients * np.exp(np.minimum(table, 0) / 2)[..., None]).reshape(table.size, -1))
    curvatures = np.zeros(table.shape)
    step = CURVATURE_STEP * region.transport.root @ direction
    base_change = _slope_change(region, composite, composite.base, step)
    for place, included in changes.items():
        if abs(gradients[place] @ direction) > NEGLIGIBLE_PULL:
            change = _slope_change(region, composite, included, step)
            curvatures[place] = np.nan_to_num(base_change - change) / CURVATURE_STEP**2
    return table - (gradients**2).sum(axis=2) / 2, Pulls(gradients, curvatures, direction)


def _main_direction(gradients: Floats) -> Floats:
    """Their first principal axis, pointing the way of their sum. It is zero if they all are."""
    if not gradients.any():
        return np.zeros(gradients.shape[1])
    direction = np.linalg.svd(gradients, full_matrices=False)[2][0]
    return direction if gradients.sum(axis=0) @ direction > 0 else -direction


def _near_mode(
    region: Region, composite: CompositeMap, included: Booleans, step: Floats | float = 0.0
) -> Conditional | None:
    target = region.target.including(included)
    return Conditional.at(target, target.clip(composite.mode(included) + step), region.centre.field, EVIDENCE_DECREMENT)


def _slope_change(region: Region, composite: CompositeMap, included: Booleans, step: Floats) -> float:
    """Of L along this step, from its start to its end. NaN if either has no conditional mode."""
    start = _near_mode(region, composite, included)
    end = _near_mode(region, composite, included, step)
    return float((end.gradient - start.gradient) @ step) if start and end else np.nan


def _against_base(region: Region, composite: CompositeMap, included: Booleans) -> tuple[float, Floats]:
    """The log ratio of a pattern's evidence, and the gradient that the pattern adds to L, in posterior sd.

    The ratio is the change in the height of the mode, plus that in its blocks' own log widths.
    """
    found = _near_mode(region, composite, included)
    if found is None:
        return -np.inf, np.zeros(len(region.centre.theta))
    root = region.transport.root.copy()
    widening = 0.0
    for transport, axes in composite.departures(included):
        root[axes] = transport.root[axes]
        widening += float((transport.log_widths - region.transport.log_widths)[axes].sum())
    # What maximising would gain. Beyond where the quadratic is trusted, the gain grows linearly.
    slope = float(np.linalg.norm(found.gradient @ root))
    gain = slope * min(slope, LONGEST_PULL) / 2
    return found.value - region.centre.value + widening + gain, (found.gradient - region.centre.gradient) @ root


def _summed(table: Table, composite: CompositeMap, included: Booleans) -> float:
    """What `_against_base` would give as the ratio, were the sum exact."""
    assert composite.pulls is not None
    codes = np.array([block.code(included) for block in composite.blocks])
    gradient, stiffness = composite.pulls.totals(codes)
    gain = gradient @ composite.pulls.best_move(gradient, stiffness) / 2
    return float(table[np.arange(len(codes)), codes].sum() + gain)


def _sample_patterns(model: Model, blocks: list[Block], table: Table, pulls: Pulls) -> Booleans:
    """Gibbs sampling of the blocks' codes, the move of theta and the probits, with the sum as the likelihood."""
    selection = model.selection
    rng = np.random.default_rng(0)
    width = max(len(block.indicators) for block in blocks)
    bits = (np.arange(2**width)[:, None] >> np.arange(width) & 1).astype(bool)
    # Narrow blocks are padded with a spare indicator at the end.
    members = np.full((len(blocks), width), len(selection))
    for at, block in enumerate(blocks):
        members[at, : len(block.indicators)] = block.indicators
    chances = selection.first_chances(CHAINS)
    moves = np.zeros((CHAINS, len(pulls.direction)))
    included = np.zeros((CHAINS, len(selection) + 1), dtype=bool)
    draws = []
    for sweep in range(-WARMUP_SWEEPS, DRAWS * SWEEPS_A_DRAW):
        means = np.pad(chances.means, ((0, 0), (0, 1)))[:, members]
        log_odds = selection.log_chances(np.array(True), means) - selection.log_chances(np.array(False), means)
        bends = np.multiply.outer((moves @ pulls.direction) ** 2, pulls.curvatures) / 2
        logs = table + log_odds @ bits.T + np.tensordot(moves, pulls.gradients, (1, 2)) - bends
        codes = (logs + rng.gumbel(size=logs.shape)).argmax(axis=2)
        included[:, members] = bits[codes]
        gradient, stiffness = pulls.totals(codes)
        moves = pulls.best_move(gradient, stiffness) + pulls.best_move(rng.standard_normal(moves.shape), stiffness**0.5)
        chances = selection.redraw(chances, included[:, :-1], rng)
        if sweep >= 0 and sweep % SWEEPS_A_DRAW == 0:
            draws.append(included[:, :-1].copy())
    return np.concatenate(draws)


def _integrate(region: Region, composite: CompositeMap, table: Table, patterns: Booleans) -> Integral:
    """One round of points for the likeliest pattern, so that it can be had alone, and one for all the others."""
    region, _, error = centre_map(replace(region, sites=region.find_sites()))
    composite = composite.with_transport(region.transport)
    distinct, kinds, counts = np.unique(patterns, axis=0, return_inverse=True, return_counts=True)
    likeliest = distinct[counts.argmax()]
    share = counts.max() / len(patterns)
    others = patterns[kinds.ravel() != counts.argmax()]
    rounds = [(_evaluate(region, composite, np.tile(likeliest, (designs.POINTS_A_ROUND, 1))), share)]
    factorisation_error = None
    if len(others):
        typical = _typical_round(others)
        rounds.append((_evaluate(region, composite, typical), 1 - share))
        factorisation_error = _factorisation_error(region, composite, table, typical[:CHECKED_PATTERNS])
    points = [point for own, _ in rounds for point in own]
    log_evidence = region.transport.log_mass + _summed(table, composite, likeliest)
    log_odds = region.centre.model.selection.log_prior(likeliest) - np.log(share)
    return Integral(
        regions=[region],
        points=points,
        owners=np.zeros(len(points), dtype=int),
        weights=np.concatenate([np.full(len(own), total / len(own)) for own, total in rounds]),
        log_mass=log_evidence + log_odds,
        error=error,
        failed_share=1 - len(points) / (len(rounds) * designs.POINTS_A_ROUND),
        unfinished_profiles=len(region.unfinished),
        states=_states(composite, designs.stratified_normals(len(patterns), len(region.centre.theta)), patterns),
        state_weights=np.full(len(patterns), 1 / len(patterns)),
        maps=[composite],
        factorisation_error=factorisation_error,
    )


def _states(composite: CompositeMap, normals: Floats, patterns: Booleans) -> Floats:
    pairs = zip(normals, patterns, strict=True)
    return np.array([np.append(composite.theta(scores, included), included) for scores, included in pairs])


def _evaluate(region: Region, composite: CompositeMap, patterns: Booleans) -> list[DesignPoint]:
    size = len(region.centre.theta)
    normals = np.resize(designs.balanced_normals(size, 0), (len(patterns), size))
    return region.evaluate_round(normals, _states(composite, normals, patterns))


def _typical_round(patterns: Booleans) -> Booleans:
    """A round's worth of these patterns whose inclusion frequencies are close to those of them all."""
    rng = np.random.default_rng(0)
    frequencies = patterns.mean(axis=0)
    choices = (patterns[rng.integers(len(patterns), size=designs.POINTS_A_ROUND)] for _ in range(CANDIDATE_CHOICES))
    return min(choices, key=lambda choice: ((choice.mean(axis=0) - frequencies) ** 2).sum())


def _factorisation_error(region: Region, composite: CompositeMap, table: Table, patterns: Booleans) -> float:
    """The root mean square gap between a pattern's log evidence and the sum, for each indicator that it changes."""
    gaps = [_against_base(region, composite, own)[0] - _summed(table, composite, own) for own in patterns]
    changed = (patterns != composite.base).sum(axis=1).mean()
    return float(np.sqrt(np.mean(np.square(gaps)) / max(changed, 1)))


def _borrowed_unfinished(composite: CompositeMap, by_code: dict[int, Region], patterns: Booleans) -> int:
    """How many times a block takes its axes, in more than a small share of patterns, from a map that is in doubt."""
    count = 0
    for code, region in by_code.items():
        doubtful = region.unfinished if region.converged else frozenset(range(len(region.centre.theta)))
        for block in composite.blocks:
            if doubtful.intersection(block.axes) and code != block.code(composite.base):
                count += int(np.mean(np.equal(_codes(block, patterns), code)) > SMALL_SHARE)
    return count
