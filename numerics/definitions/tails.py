"""Priors with power-law tails, for which the series about m = 0 breaks down.

A component beyond 1/√r stands out of the noise. With a tail x⁻ᵏ those add r^((k-3)/2) to M(r), which outweighs
the term in rʲ unless the moment of order 2j + 2 is finite.
"""

import numpy as np
from sympy import Integral

from numerics.compile.constants import Constants
from numerics.methods.arithmetic import DOUBLES
from symbolic.algebra.symbols import x
from symbolic.errors import NoAnswerError
from symbolic.models.measure import gaussian_shape
from symbolic.models.parameters import typical_values
from symbolic.models.priors import Prior
from symbolic.models.spec import Spec
from symbolic.sharing import recent_models
from symbolic.theory.series import has_paramagnet

# The series of the map about m = 0 is given through m³, so no higher term needs its moment checked.
MOST_TERMS = 3


@recent_models
@np.errstate(all="ignore")
def _valid_terms(prior: Prior) -> int:
    constants = Constants.exact(DOUBLES, typical_values(prior.parameters))
    tails = [p for p in prior.measure.pieces if gaussian_shape(p) is None and (p.low.is_infinite or p.high.is_infinite)]
    for terms in range(MOST_TERMS):
        moments = [
            Integral(x ** (2 * terms + 4) * p.formula.as_independent(x, as_Add=False)[1], (x, p.low, p.high))
            for p in tails
        ]
        if not all(np.isfinite(constants[moment]) for moment in moments):
            return terms
    return MOST_TERMS


def valid_terms(spec: Spec) -> int:
    """How many terms of the series of M(r) are valid. The remainder is positive, and larger than the next term."""
    return min(map(_valid_terms, spec.priors))


def check_linear_response(spec: Spec) -> None:
    if valid_terms(spec) == 0 and has_paramagnet(spec):
        raise NoAnswerError(
            "the prior's fourth moment is infinite, so the equations have no finite slope at m = 0 and that state "
            "cannot be classified; cut off its tails, as density(..., -100, 100), or use evolve"
        )
