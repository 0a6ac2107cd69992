"""Which conjugates of an exported module's equations can be positive, negative or 0 at a solution."""

import itertools
from typing import Any

import numpy

from replica.export.standalone_equations import Equations

# The equations are probed at the first of these sizes of the conjugates that gives every m/⟨x²⟩ at least the share.
PROBE_SIZES, PROBE_OVERLAP = (1.0, 30.0, 1e3, 1e6), 1e-2
# To test whether conjugates stay at 0 they are given the first size, since at exactly 0 a formula may be 0/0.
# Their image then counts as 0 below the second share of its usual size.
NEARLY_ZERO, VANISHES = 1e-14, 1e-10
# Two sets of conjugates are mirror images if the equations map them alike to this relative difference.
MIRRORED = 1e-9


def distinct_signs(equations: Equations) -> list[Any]:
    """The signs that the conjugates of a solution can have, and of those that a symmetry relates only the first."""
    options = {"h": (1, -1, 0), "r": (1, 0), "A": (1,)}
    usual = _usual_conjugates(equations)
    kept: list[Any] = []
    for choice in itertools.product(*(options[kind] for kind in equations.kinds)):
        signs = numpy.array(choice)
        is_mirror_image = any(_are_mirror_images(equations, usual, other, signs) for other in kept)
        if not is_mirror_image and _can_hold_solutions(equations, usual, signs):
            kept.append(signs)
    return kept


def _usual_conjugates(equations: Equations) -> Any:
    """A strong penalty keeps m near 0 at a weak field, where every model looks symmetric."""
    for size in PROBE_SIZES:
        if abs(equations.fractions(equations.state(size / equations.scales))).min() > PROBE_OVERLAP:
            return size / equations.scales
    return 1 / equations.scales


def _probe(usual: Any, signs: Any) -> Any:
    return numpy.where(signs == 0, NEARLY_ZERO, signs) * usual


def _can_hold_solutions(equations: Equations, usual: Any, signs: Any) -> bool:
    """Whether some m is nonzero with these signs, and just those conjugates stay at 0 that start there."""
    is_r = equations.kinds == "r"
    if signs.all():
        return True
    if (signs[is_r] < abs(signs[equations.is_signal])).any():
        # A species without the noise r has no signal h either.
        return False
    probe = _probe(usual, signs)
    image, sizes = abs(equations.images(numpy.array([probe, usual])))
    if not equations.is_bayes_optimal:
        # For a student who cannot see the teacher h is 0 everywhere, so it is compared with √r.
        sizes[equations.is_signal] += numpy.sqrt(sizes[is_r] / list(equations.second_moments.values()))
    is_consistent = ((image <= VANISHES * sizes) == (signs == 0))[equations.kinds != "A"].all()
    return is_consistent and abs(equations.fractions(equations.state(probe))).max() > VANISHES


def _are_mirror_images(equations: Equations, usual: Any, first: Any, second: Any) -> bool:
    """Whether the equations are the same with either set of signs."""
    if (abs(first) != abs(second)).any():
        return False
    signs = numpy.array([first, second])
    images = signs * equations.images(_probe(usual, signs))
    return numpy.allclose(images[0], images[1], MIRRORED, 0)
