"""The overlap with the teacher, modulo the symmetries that no observation can break."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from amp.algorithms.problem import Problem
from numerics.methods.arithmetic import Array
from symbolic.algebra.pieces import WHOLE_LINE
from symbolic.models.measure import gaussian_shape
from symbolic.models.priors import Prior
from symbolic.models.spec import Spec


def _is_isotropic(prior: Prior) -> bool:
    pieces = prior.measure.pieces
    return (
        not prior.measure.atoms
        and len(pieces) == 1
        and pieces[0].ends == WHOLE_LINE
        and gaussian_shape(pieces[0]) is not None
    )


class Alignment:
    """Maps an estimate to the one of its equivalents that lies closest to the teacher."""

    def __init__(self, problem: Problem) -> None:
        spec, students = problem.spec, problem.priors
        even = all(prior.measure.is_even for prior in students)
        # Without spreading factors, components can be permuted; and rotated, for a matrix with Gaussian entries.
        self.permutes = all(group.signs is None for group in problem.instance.observed)
        self.rotates = (
            self.permutes and all(k.order == 2 for k in spec.interactions) and all(map(_is_isotropic, students))
        )
        self.flips_components = even and all(k.order % 2 == 0 for k in spec.interactions)
        self.flips_vectors = even and all(channel.is_even for channel in problem.channels)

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


def _is_skewed(spec: Spec) -> bool:
    """Whether only the prior distinguishes a component from its negative."""
    students = [species.student or species.prior for species in spec.species]
    return all(k.order % 2 == 0 for k in spec.interactions) and not all(prior.measure.is_even for prior in students)


def needs_sign_repair(spec: Spec, init: str) -> bool:
    is_mixed = len({k.order % 2 for k in spec.interactions}) > 1
    return spec.loss is None and ((is_mixed and init == "random") or (_is_skewed(spec) and init != "informative"))


def wrong_signs(problem: Problem, fields: Array, precision: Array) -> Array:
    """Components whose sign is contradicted, by two standard errors or more.

    Even interactions cannot see a component's sign, and can lock it in the wrong one. The odd interactions
    see it, or else a skewed prior does.
    """
    if _is_skewed(problem.spec):
        field = np.sum(fields, axis=0)
        parts = zip(problem.inputs, problem.blocks, strict=True)
        agreement = np.vstack([denoiser.log_odds(field[block], precision[block]) for denoiser, block in parts])
    else:
        odd = np.array([k.order % 2 == 1 for k in problem.spec.interactions])
        agreement = np.sum(fields, axis=0, where=odd[:, None, None]) * np.sum(fields, axis=0, where=~odd[:, None, None])
    return np.flatnonzero(agreement.sum(axis=0) < -2 * np.sqrt((agreement**2).sum(axis=0)))
