"""State evolution for a given pattern of observations, vector by vector, in doubles. It never looks at their values."""

import math
from collections.abc import Iterator
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh
from sympy import Rational

from amp.algorithms.problem import check_shape
from amp.algorithms.state_evolution import MISMATCHED_DAMPING, NEGLIGIBLE_VARIANCE, Overlaps, first_state
from amp.instances.drawing import constants_of
from amp.instances.entries import Entries, chunks
from amp.instances.finite_system import FiniteSystem
from numerics.ansatz.problems import unchecked_problem
from numerics.definitions.tails import valid_terms
from numerics.equations.evaluator import evaluator
from numerics.methods.arithmetic import DOUBLES, Array
from numerics.progress import track
from symbolic.ansatz.selection import equations
from symbolic.errors import NoAnswerError
from symbolic.models.spec import Spec, is_alpha
from symbolic.sharing import exclusive
from symbolic.theory.one_observation import one_observation, one_vector, own_alphas
from symbolic.theory.series import has_paramagnet

# A vector that nothing observes has this field in place of none, which would need equations of its own.
_LEAST_FIELD = 1e-12
# It has settled when all further steps would move no overlap by this share of its start's size.
_SETTLED, _MOST_STEPS = 1e-6, 2000
# A smaller step is the noise of the averages.
_NOISE = 1e-10
# An overlap that grows by more than this share in a step may be small, but has not settled.
_GROWING = 1e-4
# A critical rank this close above a whole number is that number, at which nothing grows.
_ROUNDING = 1e-9
# Up to so many vectors, all eigenvalues are quickly had.
_SMALL_MATRIX = 100


class Forecasted(NamedTuple):
    # m, q, Q and mmse of each vector.
    vectors: Overlaps
    # The mean square error of the signal: on the entries that are scored, and on a vector's own, were each left out.
    of_entries: Array
    by_vector: Array
    settled: bool


class Pattern:
    @exclusive()
    def __init__(self, spec: Spec, instance: FiniteSystem) -> None:
        check_shape(spec, instance)
        constants_of(spec)
        # The pattern stands for α.
        self.system = unchecked_problem(spec.at({own.name: 1 for own in spec.parameters if is_alpha(own)}).regular)
        self.spec, self.sizes, self.n = spec, instance.sizes, instance.n
        self.constants, self.names = self.system.constants(DOUBLES), (*self.system.overlap_names, "variances")
        self.observations = [one_observation(spec, index) for index in range(len(spec.interactions))]
        self.vectors = [equations(one_vector(spec, index)) for index in range(len(spec.species))]
        self.observed = _in_order(instance.observed)
        self.scored = _in_order(instance.held_out) if any(map(len, instance.held_out)) else self.observed
        self.degrees = np.bincount(np.concatenate([edges.ravel() for edges in self.observed]), minlength=self.n)

    def _of_entries(self, groups: list[Array], state: Overlaps, name: str) -> Iterator[tuple[Array, Array]]:
        """For each interaction its edges, and an output of the channel's half as [entry of the output, edge]."""
        for observation, edges in zip(self.observations, groups, strict=True):
            evaluate = evaluator(equations(observation).from_overlaps, (name,))
            ones = dict.fromkeys(own_alphas(observation), DOUBLES.array(1))
            given = (
                [state[own][column] for column in edges[part].T for own in self.names] for part in chunks(len(edges), 1)
            )
            if found := [evaluate(DOUBLES, self.constants, ones, own)[name] for own in given]:
                yield edges, np.hstack(found)

    def _step(self, state: Overlaps, rank: int) -> Overlaps:
        conjugates = np.zeros((self.system.count // len(self.sizes), self.n))
        for edges, image in self._of_entries(self.observed, state, "image"):
            for (column, total), terms in zip(product(edges.T, conjugates), image, strict=True):
                total += np.bincount(column, terms, self.n) / rank
        conjugates[np.abs(conjugates) < _LEAST_FIELD] = _LEAST_FIELD
        parts = [
            evaluator(own, (*state, "mmse"))(DOUBLES, self.constants, {}, list(conjugates[:, start:end]))
            for own, (start, end) in zip(self.vectors, pairwise(np.cumsum([0, *self.sizes])), strict=True)
        ]
        return {name: np.concatenate([own[name][0] for own in parts]) for name in parts[0]}

    def start(self, m0: float) -> Overlaps:
        overlaps = [Rational(m0) * own.prior.second_moment for own in self.spec.species]
        return {name: np.repeat(own, self.sizes) for name, own in first_state(self.system, DOUBLES, overlaps).items()}

    def errors(self, state: Overlaps) -> Array:
        """Of the signal, on each entry that is scored."""
        return np.concatenate([own[0] for _, own in self._of_entries(self.scored, state, "test_mse")])

    @exclusive()
    @np.errstate(all="ignore")
    def forecast(self, rank: int, m0: float) -> Forecasted:
        state, last = self.start(m0), np.inf
        size, damping = state["Q"], MISMATCHED_DAMPING if self.spec.mismatched else 1
        for _ in track(range(_MOST_STEPS), "Forecasting"):
            new = self._step(state, rank)
            if not all(np.isfinite(own).all() for own in new.values()):
                raise NoAnswerError(f"at rank {rank} the equations of some vector cannot be evaluated")
            if self.system.is_singular:
                new["variances"] = np.maximum(new["variances"], NEGLIGIBLE_VARIANCE * size)
            change = max((np.abs(new[name] - state[name]) / size).max() for name in "mqQ")
            is_growing = new["m"].mean() > (1 + _GROWING) * state["m"].mean()
            settled = not is_growing and (change < _NOISE or change < _SETTLED * damping * (1 - change / last))
            state, last = {name: old + damping * (new[name] - old) for name, old in state.items()}, change
            if settled:
                break
        totals = sum(
            np.bincount(edges.ravel(), np.repeat(own[0], edges.shape[1]), self.n)
            for edges, own in self._of_entries(self.observed, state, "test_mse")
        )
        return Forecasted(new, self.errors(state), totals / self.degrees, bool(settled))

    @exclusive()
    @np.errstate(all="ignore")
    def critical_rank(self) -> float | None:
        """Below it m = 0 is unstable. None unless that is a solution of a Bayes-optimal student, with a slope."""
        if self.spec.mismatched or not has_paramagnet(self.spec) or not valid_terms(self.spec):
            return None
        slopes = sparse.csr_array((self.n, self.n))
        for observation, edges in zip(self.observations, self.observed, strict=True):
            order, ones = edges.shape[1], dict.fromkeys(own_alphas(observation), DOUBLES.array(1))
            evaluate = evaluator(equations(observation, (True,) * order), ("jacobian",))
            own = evaluate(DOUBLES, self.constants, ones, [DOUBLES.array(0)] * order)["jacobian"].reshape(order, order)
            # The equations are those of a free energy, so a change of units makes their matrix symmetric.
            own = np.sqrt(own * own.T)
            for i, j in zip(*np.nonzero(own), strict=True):
                slopes += sparse.coo_array((np.full(len(edges), own[i, j]), (edges[:, i], edges[:, j])), slopes.shape)
        if not slopes.nnz or not np.isfinite(slopes.data).all():
            return None if slopes.nnz else 0.0
        if self.n <= _SMALL_MATRIX:
            return float(np.linalg.eigvalsh(slopes.toarray())[-1])
        return float(eigsh(slopes, 1, which="LA", v0=np.ones(self.n), tol=_NOISE)[0][0])

    def largest_rank(self) -> int | None:
        critical = self.critical_rank()
        return None if critical is None else max(math.ceil(critical * (1 - _ROUNDING)) - 1, 0)


def _in_order(groups: tuple[Entries, ...]) -> list[Array]:
    """Vectors are numbered one species after another, so this puts each in its place."""
    return [np.sort(group.edges, axis=1) for group in groups]
