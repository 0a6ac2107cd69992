"""Where an exported module looks for the solutions of several equations, and how it checks that none is missing."""

import itertools
from typing import Any

import numpy

from replica.export.standalone_equations import Equations, NoAnswerError, State
from replica.export.standalone_newton import SAME_ROOT, Region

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
# The spread of the coordinates of those starts around the roots that are known.
SPREAD = 1.5
# To test whether conjugates stay at 0 they are given the first size, since at exactly 0 a formula may be 0/0.
# Their image then counts as 0 below the second share of its usual size.
NEARLY_ZERO, VANISHES = 1e-14, 1e-10
# At T = 0 a weak penalty makes h, √r and A as small as itself, so a search that fails is repeated in these units.
SMALLER_UNITS = (1e-4, 1e-8, 1e-12)
# A species is taken to be recovered, along with one that is, if m/⟨x²⟩ is above this.
RECOVERED = 0.999
# Below this share of ⟨x²⟩, an m may be rounding alone.
NO_OVERLAP = 1e-13
# Two sets of conjugates are mirror images if the equations map them alike to this relative difference.
MIRRORED = 1e-9


def from_starts(equations: Equations, is_noisy: bool) -> list[State]:
    """The solutions with m ≠ 0, and of mirror images only the first. Raises an error if one is evidently missing."""
    if not equations.is_at_zero_temperature:
        return _search(equations, is_noisy)
    errors, unit = [], equations.unit_of_loss()
    for share in (1, *SMALLER_UNITS):
        try:
            return _search(equations.in_units_of(unit * share), is_noisy)
        except NoAnswerError as error:
            errors.append(error)
    raise max(errors, key=lambda error: len(error.solutions))


def _search(equations: Equations, is_noisy: bool) -> list[State]:
    found: list[Any] = []
    doubts = []
    for signs in _distinct_signs(equations):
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
            if not any(numpy.allclose(conjugates, other, SAME_ROOT, 0) for other in found):
                found.append(conjugates)
    states = [equations.state(conjugates) for conjugates in found]
    if doubts:
        raise NoAnswerError(doubts[0], states)
    return states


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
        is_species = numpy.array([conjugate[1:] == name[1:] for conjugate in equations.conjugates]) & (
            region.signs != 0
        )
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
        cosine, size, variance = generator.normal([[0], [-0.3], [-2]], [[2], [0.5], [3]], (3, count))
        cosine, q, variance = 1 / (1 + numpy.exp(cosine)), moment * numpy.exp(size), moment * numpy.exp(variance)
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


def _can_hold_solutions(equations: Equations, signs: Any) -> bool:
    """Whether some m is nonzero with these signs, and the equations keep just those conjugates at 0 whose sign is."""
    if signs.all():
        return True
    probe = numpy.where(signs == 0, NEARLY_ZERO, signs) / equations.scales
    image, usual = abs(equations.images(numpy.array([probe, 1 / equations.scales])))
    if not equations.is_bayes_optimal:
        # A student who cannot see the teacher has no usual size of h, so that of √r stands in.
        usual[equations.is_signal] += numpy.sqrt(
            usual[equations.kinds == "r"] / list(equations.second_moments.values())
        )
    is_consistent = ((image <= VANISHES * usual) == (signs == 0))[equations.kinds != "A"].all()
    return is_consistent and abs(equations.fractions(equations.state(probe))).max() > VANISHES


def _are_mirror_images(equations: Equations, first: Any, second: Any) -> bool:
    """Whether the equations are the same with either set of signs."""
    if (abs(first) != abs(second)).any():
        return False
    signs = numpy.array([first, second])
    images = signs * equations.images(numpy.where(signs == 0, NEARLY_ZERO, signs) / equations.scales)
    return numpy.allclose(images[0], images[1], MIRRORED, 0)


def _distinct_signs(equations: Equations) -> list[Any]:
    """The signs that the conjugates of a solution can have, and of those that a symmetry relates only the first."""
    options = {"h": (1, -1, 0), "r": (1, 0), "A": (1,)}
    kept: list[Any] = []
    for choice in itertools.product(*(options[kind] for kind in equations.kinds)):
        signs = numpy.array(choice)
        # Without the noise r a species has no signal h either.
        is_possible = (
            equations.is_bayes_optimal or (signs[equations.kinds == "r"] >= abs(signs[equations.is_signal])).all()
        )
        if (
            is_possible
            and _can_hold_solutions(equations, signs)
            and not any(_are_mirror_images(equations, other, signs) for other in kept)
        ):
            kept.append(signs)
    return kept
