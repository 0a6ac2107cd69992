"""Where an exported module looks for the solutions of several equations, and how it checks that none is missing."""

from typing import Any

import numpy

from replica.export.standalone_equations import Equations, NoAnswerError, State
from replica.export.standalone_newton import SAME_ROOT, Region
from replica.export.standalone_signs import distinct_signs

# The values of r⟨x²⟩ to start from. They lie closest where most solutions do.
STARTS = numpy.exp(numpy.concatenate([[-12, -8, -5], numpy.arange(-3, 4, 0.5), [4, 6, 9, 13]]))
# Damped passes bring the conjugates into proportion. Newton's method takes over after each of these numbers of them.
PASSES, FEWER_PASSES, DAMPING = (0, 2, 6, 16), (2, 16), 0.6
# Of the starts, only every so many is taken if the formulas need quadrature, and with the fewer passes.
THINNING = 3
# Starts that are out of proportion come in batches of this size, and in at most this many.
BATCH, MOST_BATCHES = 300, 4
# A batch is this much smaller if the formulas need quadrature.
BATCH_THINNING = 12
# The mean and the deviation of the Gaussian laws from which the overlaps of those starts are drawn.
LOGIT_OF_COSINE, LOG_OF_Q, LOG_OF_GLASSY_Q, LOG_OF_VARIANCE = (0, 2), (-0.3, 0.5), (-3, 5), (-2, 3)
# The spread of the coordinates of those starts around the roots that are known.
SPREAD = 1.5
# At T = 0 a weak penalty makes h, √r and A as small as itself, so a search that fails is repeated in these units.
SMALLER_UNITS = (1e-4, 1e-8, 1e-12)
# A species is taken to be recovered, along with one that is, if m/⟨x²⟩ is above this.
RECOVERED = 0.999
# Below this share of ⟨x²⟩, an m may be rounding alone.
NO_OVERLAP = 1e-13


def from_starts(equations: Equations, is_noisy: bool) -> list[State]:
    """The solutions with m ≠ 0, and of mirror images only the first. Raises an error if one is evidently missing."""
    if not equations.is_at_zero_temperature:
        return _search(equations, is_noisy)
    errors: list[NoAnswerError] = []
    for share in (1, *SMALLER_UNITS):
        try:
            found = _search(equations.in_units_of(equations.unit_of_loss() * share), is_noisy)
        except NoAnswerError as error:
            errors.append(error)
            continue
        # The roots may also add up because the starts in these units miss one that was found before.
        if all(_is_among(state, found) for error in errors for state in error.solutions):
            return found
    raise max(errors, key=lambda error: len(error.solutions))


def _is_among(state: State, others: list[State]) -> bool:
    return any(numpy.allclose([*state.values()], [*other.values()], SAME_ROOT, 0) for other in others)


def _search(equations: Equations, is_noisy: bool) -> list[State]:
    found: list[State] = []
    doubts = []
    for signs in distinct_signs(equations):
        region = Region(equations, signs, is_noisy)
        roots, is_complete = _all_roots(region)
        if not is_complete:
            doubts.append("the stable and unstable solutions that were found do not add up, so one is missing")
        # A start on the lower bounds finds a solution that is too weak to lie within them.
        candidates = _beyond_bounds(region, numpy.where(region.is_a, 0, region.low))
        for root in roots:
            try:
                candidates += _solutions_at(region, root)
            except NoAnswerError as error:
                doubts.append(str(error))
        for conjugates in candidates:
            if not _is_among(state := equations.state(conjugates), found):
                found.append(state)
    if doubts:
        raise NoAnswerError(doubts[0], found)
    return found


def _all_roots(region: Region) -> tuple[Any, bool]:
    """The roots within the bounds and on them, and whether their indices add up."""
    is_costly = region.equations.needs_quadrature
    strengths = STARTS[:: THINNING if is_costly else 1]
    points = region.coordinates(numpy.outer(strengths, region.signs / region.equations.scales))
    points = numpy.unique(numpy.vstack([points, *_on_the_bounds(region, points[1::THINNING])]), axis=0)
    starts = []
    for count in range(max(PASSES) + 1):
        if count in (FEWER_PASSES if is_costly else PASSES):
            starts.append(points)
        points = points + DAMPING * region.residuals(points)
    roots = region.roots(numpy.vstack(starts))
    if is_costly and len(roots) == 1 and region.total_index(roots) == 1:
        return roots, True
    # A fixed seed makes every call give the same list.
    generator = numpy.random.default_rng(0)
    for _ in range(MOST_BATCHES):
        roots = region.roots(_scattered_starts(region, roots, generator), roots)
        if len(roots) and region.total_index(roots) == 1:
            return roots, True
    return roots, False


def _on_the_bounds(region: Region, points: Any) -> list[Any]:
    """The points with some species moved to a bound. Roots there count in the sum, and are slow to reach by passes."""
    equations, moved = region.equations, [points]
    for name in equations.second_moments:
        is_species = numpy.array([conjugate[1:] == name[1:] for conjugate in equations.conjugates])
        is_species &= region.signs != 0
        # These are m = 0, q = 0 and perfect recovery.
        bounds = (region.is_h, region.low), (~region.is_a, region.low), (numpy.isfinite(region.high), region.high)
        moved += [numpy.where(is_species & which, bound, start) for start in moved for which, bound in bounds]
    return moved


def _scattered_starts(region: Region, roots: Any, generator: Any) -> Any:
    """Half are the images of random overlaps. The others lie between and around the known roots."""
    equations = region.equations
    count = BATCH // (BATCH_THINNING if equations.needs_quadrature else 1) // 2
    overlaps: dict[str, Any] = {}
    signs = region.signs[equations.is_signal]
    for sign, (name, moment) in zip(signs, equations.second_moments.items(), strict=True):
        cosine = 1 / (1 + numpy.exp(generator.normal(*LOGIT_OF_COSINE, count)))
        q, variance = (moment * numpy.exp(generator.normal(*law, count)) for law in (LOG_OF_Q, LOG_OF_VARIANCE))
        if not equations.is_bayes_optimal:
            # Every other start is for a state with m = 0, whose q is unrelated to the teacher's ⟨x²⟩.
            cosine[::2], q[::2] = 0, moment * numpy.exp(generator.normal(*LOG_OF_GLASSY_Q, len(q[::2])))
        m = sign * cosine * (moment if equations.is_bayes_optimal else numpy.sqrt(q * moment))
        species = name[1:]
        overlaps |= {name: m, f"q{species}": q, f"Q{species}": q + variance, f"v{species}": variance / equations.unit}
    images = region.coordinates(equations.conjugates_at({name: overlaps[name] for name in equations.overlaps}))
    if not len(roots):
        return images
    first, second = generator.choice(roots, (2, count))
    between = first + generator.random((count, 1)) * (second - first)
    return numpy.vstack([images, between + SPREAD * generator.random((count, 1)) * generator.normal(size=first.shape)])


def _solutions_at(region: Region, root: Any) -> list[Any]:
    """The conjugates of the solution with m ≠ 0 that a root stands for. One on a bound may stand for none."""
    if not region.is_on_a_bound(root).any():
        if not _is_resolved(region, region.conjugates(root)):
            raise NoAnswerError("a solution is too near m = 0 or perfect recovery to be resolved in double precision")
        return [region.conjugates(root)]
    if found := _beyond_bounds(region, root):
        return found
    equations, is_low = region.equations, root < region.low + SAME_ROOT
    is_recovered = equations.fractions(equations.state(region.conjugates(root))) > RECOVERED
    if (root > region.high - SAME_ROOT).any() and not is_recovered.all():
        raise NoAnswerError("there is a state in which only some of the species are recovered exactly")
    if is_low.any() and not is_low[equations.is_signal].any():
        raise NoAnswerError("the conjugates of a solution are too small to be resolved in double precision")
    return []


def _beyond_bounds(region: Region, start: Any) -> list[Any]:
    """The solution that Newton's method reaches from a point on a bound, once the bounds are removed."""
    free = region.unbounded()
    return [found for found in free.conjugates(free.roots(start[None])) if _is_resolved(region, found)]


def _is_resolved(region: Region, conjugates: Any) -> bool:
    """Rounding makes false roots next to m = 0 and to perfect recovery."""
    equations = region.equations
    state = equations.state(conjugates)
    fractions = abs(equations.fractions(state))[region.signs[equations.is_signal] != 0]
    return (fractions > NO_OVERLAP).all() and equations.rounding(state, region.signs != 0) < SAME_ROOT
