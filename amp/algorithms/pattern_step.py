"""State evolution on a given pattern of observations: r_i = (1/M) Σ m_j G(m_i m_j) and m_i = M(r_i).

Each vector i has overlaps of its own, and the sum runs over its observations, whose values are never used. The equation
is shown for a Bayes-optimal student at p = 2. All of it is computed in double precision.
"""

import math
from collections.abc import Iterator
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh
from sympy import Rational

from amp.algorithms.ensemble_step import first_state
from amp.algorithms.problem import check_shape
from amp.algorithms.state_evolution import NEGLIGIBLE_VARIANCE, Overlaps, damping_for, fixed_point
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
from symbolic.theory.one_observation import alpha_symbols, one_observation, one_vector
from symbolic.theory.series import has_paramagnet

# A vector without observations gets this conjugate in place of 0, which would need equations of its own.
_LEAST_CONJUGATE = 1e-12
# The overlaps are found to this fraction of their starting Q, which is well beyond the digits of a forecast.
_TOLERANCE = 1e-6
# Convergence is slow next to the critical rank, and each step visits every observation, so the steps are limited.
_MOST_STEPS = 2000
# The Lanczos method finds the critical rank to this relative error, which is below _INTEGER_MARGIN.
_EIGENVALUE_TOLERANCE = 1e-10
# A critical rank within this fraction above an integer is taken to be that integer, at which m = 0 is marginal.
_INTEGER_MARGIN = 1e-9
# Up to this many vectors, computing all eigenvalues of the dense matrix is fast.
_SMALL_MATRIX = 100


class PatternForecast(NamedTuple):
    # The arrays m, q, Q and mmse, over the vectors.
    vectors: Overlaps
    # The mean square error of the signal on each entry that is scored.
    entry_mse: Array
    # For each vector, the mean of that error over its observations, as if each of them were held out.
    vector_mse: Array
    converged: bool


class Pattern:
    @exclusive()
    def __init__(self, spec: Spec, instance: FiniteSystem) -> None:
        check_shape(spec, instance)
        constants_of(spec)
        # The pattern takes the place of α, whose value is never used.
        alphas = {parameter.name: 1 for parameter in spec.parameters if is_alpha(parameter)}
        self.problem = unchecked_problem(spec.at(alphas).regular)
        self.spec, self.sizes, self.n = spec, instance.sizes, instance.n
        self.constants, self.names = self.problem.constants(DOUBLES), (*self.problem.overlap_names, "variances")
        self.observations = [one_observation(spec, index) for index in range(len(spec.interactions))]
        self.vectors = [equations(one_vector(spec, index)) for index in range(len(spec.species))]
        self.observed = _sorted_edges(instance.observed)
        self.scored = _sorted_edges(instance.held_out) if any(map(len, instance.held_out)) else self.observed
        self.degrees = np.bincount(np.concatenate([edges.ravel() for edges in self.observed]), minlength=self.n)

    def channel_outputs(self, groups: list[Array], state: Overlaps, name: str) -> Iterator[tuple[Array, Array]]:
        """For each interaction, its edges and the named output of one observation, as [component, edge]."""
        for observation, edges in zip(self.observations, groups, strict=True):
            evaluate = evaluator(equations(observation).from_overlaps, (name,))
            ones = dict.fromkeys(alpha_symbols(observation), DOUBLES.array(1))
            batches = (
                [state[overlap][column] for column in edges[part].T for overlap in self.names]
                for part in chunks(len(edges), 1)
            )
            if outputs := [evaluate(DOUBLES, self.constants, ones, overlaps)[name] for overlaps in batches]:
                yield edges, np.hstack(outputs)

    def start(self, m0: float) -> Overlaps:
        overlaps = [Rational(m0) * species.prior.second_moment for species in self.spec.species]
        by_species = first_state(self.problem, DOUBLES, overlaps)
        return {name: np.repeat(values, self.sizes) for name, values in by_species.items()}

    def errors(self, state: Overlaps) -> Array:
        """The mean square error of the signal on each entry that is scored."""
        return np.concatenate([errors[0] for _, errors in self.channel_outputs(self.scored, state, "test_mse")])

    @exclusive()
    @np.errstate(all="ignore")
    def forecast(self, rank: int, m0: float) -> PatternForecast:
        start, damping = self.start(m0), damping_for(self.spec)
        step, steps = PatternStep(self, rank, start["Q"]), track(range(_MOST_STEPS), "Forecasting")
        # A damped iteration may be oscillating, which makes its estimate of the distance rough, so it gets a margin.
        tolerance = _TOLERANCE * damping**2
        last, converged = fixed_point(step, start, damping, steps, tolerance, scale=start["Q"])
        totals = sum(
            np.bincount(edges.ravel(), np.repeat(errors[0], edges.shape[1]), self.n)
            for edges, errors in self.channel_outputs(self.observed, last.state, "test_mse")
        )
        return PatternForecast(last.undamped, self.errors(last.state), totals / self.degrees, converged)

    @exclusive()
    @np.errstate(all="ignore")
    def critical_rank(self) -> float | None:
        """The rank below which m = 0 is unstable: the Kesten-Stigum bound of this pattern.

        It is None unless the student is Bayes-optimal, m = 0 is a solution, and the equations have a slope there.
        """
        if self.spec.mismatched or not has_paramagnet(self.spec) or not valid_terms(self.spec):
            return None
        slopes = sparse.csr_array((self.n, self.n))
        for observation, edges in zip(self.observations, self.observed, strict=True):
            order, ones = edges.shape[1], dict.fromkeys(alpha_symbols(observation), DOUBLES.array(1))
            evaluate = evaluator(equations(observation, (True,) * order), ("jacobian",))
            jacobian = evaluate(DOUBLES, self.constants, ones, [DOUBLES.array(0)] * order)["jacobian"].reshape(
                order, order
            )
            # The equations are those of a free energy, so a change of units makes their matrix symmetric.
            jacobian = np.sqrt(jacobian * jacobian.T)
            for i, j in zip(*np.nonzero(jacobian), strict=True):
                slopes += sparse.coo_array(
                    (np.full(len(edges), jacobian[i, j]), (edges[:, i], edges[:, j])), slopes.shape
                )
        if not slopes.nnz or not np.isfinite(slopes.data).all():
            return None if slopes.nnz else 0.0
        if self.n <= _SMALL_MATRIX:
            return float(np.linalg.eigvalsh(slopes.toarray())[-1])
        return float(eigsh(slopes, 1, which="LA", v0=np.ones(self.n), tol=_EIGENVALUE_TOLERANCE)[0][0])

    def largest_rank(self) -> int | None:
        critical = self.critical_rank()
        return None if critical is None else max(math.ceil(critical * (1 - _INTEGER_MARGIN)) - 1, 0)


class PatternStep:
    """One step on a pattern at one rank. `scale` is each vector's Q at the start."""

    def __init__(self, pattern: Pattern, rank: int, scale: Array) -> None:
        self.pattern, self.rank, self.scale = pattern, rank, scale

    def channel_half(self, state: Overlaps) -> list[Array]:
        pattern = self.pattern
        conjugates = np.zeros((pattern.problem.count // len(pattern.sizes), pattern.n))
        for edges, image in pattern.channel_outputs(pattern.observed, state, "image"):
            for (column, total), terms in zip(product(edges.T, conjugates), image, strict=True):
                total += np.bincount(column, terms, pattern.n) / self.rank
        conjugates[np.abs(conjugates) < _LEAST_CONJUGATE] = _LEAST_CONJUGATE
        return list(conjugates)

    def prior_half(self, conjugates: list[Array], state: Overlaps) -> Overlaps:
        pattern, names = self.pattern, (*state, "mmse")
        by_species = [
            evaluator(one_species, names)(DOUBLES, pattern.constants, {}, [values[start:end] for values in conjugates])
            for one_species, (start, end) in zip(pattern.vectors, pairwise(np.cumsum([0, *pattern.sizes])), strict=True)
        ]
        overlaps = {name: np.concatenate([outputs[name][0] for outputs in by_species]) for name in names}
        # Exact recovery would make the next conjugates infinite, so a vector stops just short of it.
        if pattern.problem.is_singular:
            overlaps["variances"] = np.maximum(overlaps["variances"], NEGLIGIBLE_VARIANCE * self.scale)
        return overlaps

    def rounded(self, state: Overlaps) -> Overlaps:
        """The two halves keep every vector away from both limits, so there is nothing to round."""
        return state

    def failure(self, state: Overlaps) -> NoAnswerError:
        return NoAnswerError(f"at rank {self.rank} the equations of some vector cannot be evaluated")


def _sorted_edges(groups: tuple[Entries, ...]) -> list[Array]:
    """Vectors are numbered one species after another, so sorting an edge puts its species in order."""
    return [np.sort(group.edges, axis=1) for group in groups]
