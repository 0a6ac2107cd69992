"""Which conjugates of an exported module's equations can be positive, negative or 0 at a solution."""

import itertools
from typing import Any

import numpy

from replica.export.standalone_equations import Equations

# Symmetries are tested with dimensionless conjugates of the first of these sizes that gives a clear overlap.
PROBE_SIZES = (1.0, 30.0, 1e3, 1e6)
# The overlap is clear if |m|/⟨x²⟩ exceeds this for every species.
PROBE_OVERLAP = 1e-2
# This fraction of its typical size stands in for a conjugate of 0, at which a formula may be 0/0.
NEARLY_ZERO = 1e-14
# A conjugate or an overlap counts as 0 if it is below this fraction of its typical size.
VANISHING_RATIO = 1e-10
# Two sign patterns are mirror images if one iteration gives the same result for both, to this relative tolerance.
MIRROR_TOLERANCE = 1e-9


def distinct_signs(equations: Equations) -> list[Any]:
    """The sign patterns that a solution's conjugates can have. Of those related by a symmetry, the first is kept."""
    options = {"h": (1, -1, 0), "r": (1, 0), "A": (1,)}
    typical = _typical_conjugates(equations)
    patterns: list[Any] = []
    for choice in itertools.product(*(options[kind] for kind in equations.kinds)):
        signs = numpy.array(choice)
        is_mirror_image = any(_are_mirror_images(equations, typical, other, signs) for other in patterns)
        if not is_mirror_image and _can_hold_solutions(equations, typical, signs):
            patterns.append(signs)
    return patterns


def _typical_conjugates(equations: Equations) -> Any:
    """Conjugates large enough to reveal an asymmetry.

    In a weak field a strong penalty keeps m near 0, where every model looks symmetric.
    """
    for size in PROBE_SIZES:
        if abs(equations.fractions(equations.state(size / equations.scales))).min() > PROBE_OVERLAP:
            return size / equations.scales
    return 1 / equations.scales


def _probe(typical: Any, signs: Any) -> Any:
    """A test point with these signs."""
    return numpy.where(signs == 0, NEARLY_ZERO, signs) * typical


def _can_hold_solutions(equations: Equations, typical: Any, signs: Any) -> bool:
    """Whether these signs give some m ≠ 0, and one iteration leaves at 0 exactly the conjugates that start there."""
    is_r = equations.kinds == "r"
    if signs.all():
        return True
    if (signs[is_r] < abs(signs[equations.is_signal])).any():
        # If the variance r of a species' effective field vanishes, so does its signal h.
        return False
    probe = _probe(typical, signs)
    image, sizes = abs(equations.images(numpy.array([probe, typical])))
    if not equations.is_bayes_optimal:
        # If the student cannot see the teacher, h is 0 everywhere and sets no scale, so it is compared with √r.
        sizes[equations.is_signal] += numpy.sqrt(sizes[is_r] / list(equations.second_moments.values()))
    is_consistent = ((image <= VANISHING_RATIO * sizes) == (signs == 0))[equations.kinds != "A"].all()
    return is_consistent and abs(equations.fractions(equations.state(probe))).max() > VANISHING_RATIO


def _are_mirror_images(equations: Equations, typical: Any, first: Any, second: Any) -> bool:
    """Whether the equations are symmetric under the exchange of these two sign patterns."""
    if (abs(first) != abs(second)).any():
        return False
    signs = numpy.array([first, second])
    images = signs * equations.images(_probe(typical, signs))
    return numpy.allclose(images[0], images[1], MIRROR_TOLERANCE, 0)
