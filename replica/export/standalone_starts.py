"""A multistart search for the fixed points of several equations, checked by Σ sign det(1 - F') = 1 (Poincaré-Hopf)."""

from typing import Any

import numpy

from replica.export.standalone_equations import Equations, NoAnswerError, State
from replica.export.standalone_newton import SAME_ROOT, Region
from replica.export.standalone_signs import distinct_signs

# The search starts from these values of r⟨x²⟩, which are densest where most solutions lie.
STARTING_STRENGTHS = numpy.exp(numpy.concatenate([[-12, -8, -5], numpy.arange(-3, 4, 0.5), [4, 6, 9, 13]]))
# Damped iteration brings the conjugates into proportion, and Newton's method starts after each of these counts.
ITERATION_COUNTS = (0, 2, 6, 16)
# Formulas that need quadrature are slow, so Newton's method then starts after these counts only.
ITERATION_COUNTS_WITH_QUADRATURE = (2, 16)
# A damped iteration moves a point by this fraction of the full update, which suppresses oscillations.
DAMPING = 0.6
# To save time, only one starting point in this many is used with quadrature, or is moved onto the bounds.
THINNING = 3
# Random starting points reach the solutions whose conjugates differ widely in size. They come in batches of this size.
BATCH_SIZE = 300
# If the fixed-point indices do not sum to 1 after this many batches, the search is reported as incomplete.
MOST_BATCHES = 4
# Formulas that need quadrature are slow, so their batches are smaller by this factor.
BATCH_THINNING = 12
# A random start draws the logit of the cosine between student and teacher from a Gaussian of this mean and deviation.
LOGIT_OF_COSINE = (0, 2)
# It draws ln(q/⟨x²⟩) with this mean and deviation, so that the student's norm is near the teacher's.
LOG_OF_Q = (-0.3, 0.5)
# For a glassy state, with m = 0, ln(q/⟨x²⟩) has this much wider distribution, since the teacher sets no scale for q.
LOG_OF_GLASSY_Q = (-3, 5)
# The logarithm of the variance (Q - q, or v at T = 0) over ⟨x²⟩ has this mean and deviation, to span many scales.
LOG_OF_VARIANCE = (-2, 3)
# Starting points near the known roots are displaced by Gaussian noise with a standard deviation of up to this.
SPREAD_AROUND_ROOTS = 1.5
# At T = 0, h, √r and A can be as small as a weak penalty, so a failed search is repeated in these smaller units.
SMALLER_UNITS = (1e-4, 1e-8, 1e-12)
# When one species is recovered exactly, another counts as recovered too if its m/⟨x²⟩ is above this.
RECOVERED_OVERLAP = 0.999
# A smaller |m|/⟨x²⟩ may be rounding error alone.
SMALLEST_OVERLAP = 1e-13


def from_starts(equations: Equations, is_noisy: bool) -> list[State]:
    """The solutions with m ≠ 0, by Newton's method from many starting points. Of mirror images, the first is kept.

    Raises NoAnswerError if a solution cannot be resolved, or if the fixed-point indices do not sum to 1
    (Poincaré-Hopf), which shows that one is missing. A missing pair of opposite indices goes unnoticed.
    """
    if not equations.is_at_zero_temperature:
        return _search(equations, is_noisy)
    errors: list[NoAnswerError] = []
    for factor in (1, *SMALLER_UNITS):
        try:
            solutions = _search(equations.in_units_of(equations.unit_of_loss() * factor), is_noisy)
        except NoAnswerError as error:
            errors.append(error)
            continue
        # The indices may sum to 1 only because this search missed a root, so it must contain all the earlier solutions.
        if all(_is_among(state, solutions) for error in errors for state in error.solutions):
            return solutions
    raise max(errors, key=lambda error: len(error.solutions))


def _is_among(state: State, others: list[State]) -> bool:
    return any(numpy.allclose([*state.values()], [*other.values()], SAME_ROOT, 0) for other in others)


def _search(equations: Equations, is_noisy: bool) -> list[State]:
    """Search the region of each sign pattern, and collect the distinct solutions."""
    solutions: list[State] = []
    doubts = []
    for signs in distinct_signs(equations):
        region = Region(equations, signs, is_noisy)
        roots, is_complete = _all_roots(region)
        if not is_complete:
            doubts.append("the stable and unstable solutions that were found do not add up, so one is missing")
        # Starting on the lower bounds finds a solution whose conjugates are too small to lie within them.
        candidates = _beyond_bounds(region, numpy.where(region.is_a, 0, region.low))
        for root in roots:
            try:
                candidates += _solutions_at(region, root)
            except NoAnswerError as error:
                doubts.append(str(error))
        for conjugates in candidates:
            if not _is_among(state := equations.state(conjugates), solutions):
                solutions.append(state)
    if doubts:
        raise NoAnswerError(doubts[0], solutions)
    return solutions


def _all_roots(region: Region) -> tuple[Any, bool]:
    """The roots within the bounds and on them, and whether their fixed-point indices sum to 1."""
    needs_quadrature = region.equations.needs_quadrature
    strengths = STARTING_STRENGTHS[:: THINNING if needs_quadrature else 1]
    points = region.coordinates(numpy.outer(strengths, region.signs / region.equations.scales))
    points = numpy.unique(numpy.vstack([points, *_on_the_bounds(region, points[1::THINNING])]), axis=0)
    starts = []
    for iteration in range(max(ITERATION_COUNTS) + 1):
        if iteration in (ITERATION_COUNTS_WITH_QUADRATURE if needs_quadrature else ITERATION_COUNTS):
            starts.append(points)
        points = points + DAMPING * region.residuals(points)
    roots = region.roots(numpy.vstack(starts))
    if needs_quadrature and len(roots) == 1 and region.total_index(roots) == 1:
        return roots, True
    # A fixed seed makes every call give the same list.
    generator = numpy.random.default_rng(0)
    for _ in range(MOST_BATCHES):
        roots = region.roots(_random_starts(region, roots, generator), roots)
        if len(roots) and region.total_index(roots) == 1:
            return roots, True
    return roots, False


def _on_the_bounds(region: Region, points: Any) -> list[Any]:
    """The points, and copies of them with some species moved onto a bound.

    Roots on the bounds count in the sum of the indices, and iteration approaches them only slowly.
    """
    equations, moved = region.equations, [points]
    for name in equations.second_moments:
        is_species = numpy.array([conjugate[1:] == name[1:] for conjugate in equations.conjugates])
        is_species &= region.signs != 0
        # These three bounds stand for m = 0, q = 0 and perfect recovery.
        bounds = (region.is_h, region.low), (~region.is_a, region.low), (numpy.isfinite(region.high), region.high)
        moved += [numpy.where(is_species & mask, bound, start) for start in moved for mask, bound in bounds]
    return moved


def _random_starts(region: Region, roots: Any, generator: Any) -> Any:
    """A batch of starting points. Half come from random overlaps, and half lie between and around the known roots."""
    equations = region.equations
    count = BATCH_SIZE // (BATCH_THINNING if equations.needs_quadrature else 1) // 2
    overlaps: dict[str, Any] = {}
    signs = region.signs[equations.is_signal]
    for sign, (name, moment) in zip(signs, equations.second_moments.items(), strict=True):
        cosine = 1 / (1 + numpy.exp(generator.normal(*LOGIT_OF_COSINE, count)))
        q = moment * numpy.exp(generator.normal(*LOG_OF_Q, count))
        variance = moment * numpy.exp(generator.normal(*LOG_OF_VARIANCE, count))
        if not equations.is_bayes_optimal:
            # Every second start aims at a glassy state, with m = 0 and a q that is unrelated to the teacher's ⟨x²⟩.
            cosine[::2], q[::2] = 0, moment * numpy.exp(generator.normal(*LOG_OF_GLASSY_Q, len(q[::2])))
        m = sign * cosine * (moment if equations.is_bayes_optimal else numpy.sqrt(q * moment))
        species = name[1:]
        overlaps |= {name: m, f"q{species}": q, f"Q{species}": q + variance, f"v{species}": variance / equations.unit}
    images = region.coordinates(equations.conjugates_at({name: overlaps[name] for name in equations.overlaps}))
    if not len(roots):
        return images
    first, second = generator.choice(roots, (2, count))
    between = first + generator.random((count, 1)) * (second - first)
    displacements = SPREAD_AROUND_ROOTS * generator.random((count, 1)) * generator.normal(size=first.shape)
    return numpy.vstack([images, between + displacements])


def _solutions_at(region: Region, root: Any) -> list[Any]:
    """The conjugates of the solution with m ≠ 0 at this root, as a list. A root on a bound may give none."""
    if not region.is_on_a_bound(root).any():
        if not _is_resolved(region, region.conjugates(root)):
            raise NoAnswerError("a solution is too near m = 0 or perfect recovery to be resolved in double precision")
        return [region.conjugates(root)]
    if solutions := _beyond_bounds(region, root):
        return solutions
    equations, is_low = region.equations, root < region.low + SAME_ROOT
    is_recovered = equations.fractions(equations.state(region.conjugates(root))) > RECOVERED_OVERLAP
    if (root > region.high - SAME_ROOT).any() and not is_recovered.all():
        raise NoAnswerError("there is a state in which only some of the species are recovered exactly")
    if is_low.any() and not is_low[equations.is_signal].any():
        raise NoAnswerError("the conjugates of a solution are too small to be resolved in double precision")
    return []


def _beyond_bounds(region: Region, start: Any) -> list[Any]:
    """The solution that Newton's method reaches from a point on a bound, once the bounds are removed."""
    unbounded = region.unbounded()
    candidates = unbounded.conjugates(unbounded.roots(start[None]))
    return [conjugates for conjugates in candidates if _is_resolved(region, conjugates)]


def _is_resolved(region: Region, conjugates: Any) -> bool:
    """Whether a root is clear of rounding error, which creates spurious roots near m = 0 and near perfect recovery."""
    equations = region.equations
    state = equations.state(conjugates)
    fractions = abs(equations.fractions(state))[region.signs[equations.is_signal] != 0]
    return (fractions > SMALLEST_OVERLAP).all() and equations.rounding(state, region.signs != 0) < SAME_ROOT
