"""The overlap with the teacher, modulo the symmetries that no observation can break."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from amp.problem import Problem
from numerics.arithmetic import Array
from symbolic.measure import gaussian_shape
from symbolic.pieces import WHOLE_LINE
from symbolic.priors import Prior


def _is_isotropic(prior: Prior) -> bool:
    pieces = prior.measure.pieces
    return (
        not prior.measure.atoms
        and len(pieces) == 1
        and pieces[0][1:] == WHOLE_LINE
        and gaussian_shape(pieces[0]) is not None
    )


class Alignment:
    """Maps an estimate to the one of its equivalents that lies closest to the teacher."""

    def __init__(self, problem: Problem) -> None:
        spec = problem.spec
        students = [species.student or species.prior for species in spec.species]
        even = all(prior.measure.is_even for prior in students)
        # Without spreading factors, components can be permuted; and rotated, for a matrix with Gaussian entries.
        self.permutes = all(group.signs is None for group in problem.instance.observed)
        self.rotates = (
            self.permutes and all(k.order == 2 for k in spec.interactions) and all(map(_is_isotropic, students))
        )
        self.flips_components = even and all(k.order % 2 == 0 for k in spec.interactions)
        self.flips_vectors = even and all((k.student or k.channel).is_even for k in spec.interactions)

    def __call__(self, teacher: Array, estimate: Array) -> Array:
        for _ in range(3 if self.flips_vectors else 1):
            if self.flips_vectors:
                estimate = estimate * np.where((teacher * estimate).sum(axis=1, keepdims=True) < 0, -1, 1)
            if self.rotates:
                left, _, right = np.linalg.svd(estimate.T @ teacher)
                estimate = estimate @ (left @ right)
            elif self.permutes:
                match = teacher.T @ estimate
                estimate = estimate[
                    :,
                    linear_sum_assignment(np.abs(match) if self.flips_components else match, maximize=True)[1],
                ]
            if self.flips_components:
                estimate = estimate * np.where((teacher * estimate).sum(axis=0) < 0, -1, 1)
        return estimate


def wrong_signs(problem: Problem, fields: list[Array]) -> Array:
    """Components on whose sign the odd and the even interactions disagree, by two standard errors or more.

    Even interactions cannot see a component's sign, and can lock it in the wrong one from a random start.
    """
    odd = [k.order % 2 for k in problem.spec.interactions]
    agreement = np.prod(
        [sum((f for f, own in zip(fields, odd, strict=True) if own == parity), 0 * fields[0]) for parity in (0, 1)],
        axis=0,
    )
    return np.flatnonzero(agreement.sum(axis=0) < -2 * np.sqrt((agreement**2).sum(axis=0)))
