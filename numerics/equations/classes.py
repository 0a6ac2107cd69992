"""The equations of classes of vectors: those of one observation, averaged over the classes that it can join.

Each kind of observation is one point of a batch, so nothing that is derived grows with the number of classes.
"""

import math
from collections import Counter
from collections.abc import Mapping
from itertools import combinations_with_replacement

import numpy as np
from sympy import Symbol

from numerics.compile.constants import Constants
from numerics.equations.evaluator import evaluator
from numerics.methods.arithmetic import Arithmetic, Array
from symbolic.errors import InputError
from symbolic.models.spec import Spec
from symbolic.theory.equations import equations
from symbolic.theory.one_observation import one_observation, own_alphas

# A search evaluates about a hundred points at once, each with so many kinds of observation.
_MOST_KINDS = 25_000
_OF_A_VECTOR = ("m", "q", "Q", "mmse", "variances", "priors_free_energy")
_EXTENSIVE = ("free_energy", "entropy", "mutual_information")


class _Sums:
    """Adds up the rows of an array that have the same label. Every label from 0 on must occur."""

    def __init__(self, labels: Array) -> None:
        self.order = np.argsort(labels.ravel(), kind="stable")
        self.starts = np.unique(labels.ravel()[self.order], return_index=True)[1]

    def __call__(self, rows: Array) -> Array:
        return np.add.reduceat(rows[self.order], self.starts)


class ClassEquations:
    def __init__(self, spec: Spec) -> None:
        self.spec, self.observation = spec, one_observation(spec)
        self.count, self.order = len(spec.classes), len(self.observation.species)
        if (kinds := math.comb(self.count + self.order - 1, self.order)) > _MOST_KINDS:
            raise InputError(
                f"{self.count} classes at p = {self.order} make {kinds} kinds of observation, and at most "
                f"{_MOST_KINDS} are solved for; merge classes of similar alpha"
            )
        joined = list(combinations_with_replacement(range(self.count), self.order))
        # [place, kind of observation]
        self.members = np.array(joined).T
        orderings = (math.prod(map(math.factorial, Counter(own).values())) for own in joined)
        self._orderings = np.array([math.factorial(self.order) // own for own in orderings])
        self._by_class = _Sums(self.members)
        self._by_pair = _Sums(self.members[:, None] * self.count + self.members[None])

    def _numbers(self, arithmetic: Arithmetic, name: str) -> Array:
        return np.array([arithmetic.number(getattr(own, name)) for own in self.spec.classes])

    def chances(self, arithmetic: Arithmetic) -> Array:
        """Of each kind of observation. A class fills a place in proportion to its share and its α."""
        return self._numbers(arithmetic, "chance")[self.members].prod(axis=0) * self._orderings

    def __call__(
        self,
        arithmetic: Arithmetic,
        constants: Constants,
        varied: Mapping[Symbol, Array],
        given: list[Array],
        zeros: tuple[bool, ...],
        names: tuple[str, ...],
        are_overlaps: bool,
        diverges: bool,
    ) -> dict[str, Array]:
        """As an Evaluator. `given` runs class by class, and `zeros` is the same for all."""
        size = max(map(np.size, (*varied.values(), *given)))
        # [class, unknown, point]
        values = np.array([np.broadcast_to(own, size) for own in given]).reshape(self.count, -1, size)
        zeros, found = zeros[: len(zeros) // self.count], {}

        def batch(copies: int) -> dict[Symbol, Array]:
            return {symbol: np.tile(np.broadcast_to(own, size), copies) for symbol, own in varied.items()}

        if alone := tuple(name for name in names if name in _OF_A_VECTOR):
            each = list(values.swapaxes(0, 1).reshape(-1, self.count * size))
            state = evaluator(equations(self.spec, zeros), alone)(arithmetic, constants, batch(self.count), each)
            found = {name: own.reshape(self.count, size) for name, own in state.items()}
            if "priors_free_energy" in found:
                found["priors_free_energy"] = self._numbers(arithmetic, "share")[None] @ found["priors_free_energy"]
        if joint := tuple(name for name in names if name not in _OF_A_VECTOR):
            mean = self.spec.parameter("alpha").symbol
            alpha = np.broadcast_to(varied[mean] if mean in varied else np.array([constants[mean]]), size)
            alphas = (self._numbers(arithmetic, "ratio")[:, None] * alpha)[self.members].reshape(self.order, -1)
            known = batch(self.members.shape[1]) | dict(zip(own_alphas(self.observation), alphas, strict=True))
            each = [own.ravel() for place in self.members for own in values[place].swapaxes(0, 1)]
            whole = equations(self.observation, zeros * self.order)
            evaluate = evaluator(whole.from_overlaps if are_overlaps else whole, joint)
            state = evaluate(arithmetic, constants, known, each, diverges and not are_overlaps)
            found |= {name: self._averaged(arithmetic, name, own, alpha) for name, own in state.items()}
        return found

    def _averaged(self, arithmetic: Arithmetic, name: str, entries: Array, alpha: Array) -> Array:
        """From [entry, kind of observation and point] to [entry, point]."""
        order, count, size = self.order, self.count, len(alpha)
        entries = entries.reshape(len(entries), -1, size)
        if name == "signals":
            return entries.swapaxes(0, 1).reshape(-1, size)
        weighted = entries * self.chances(arithmetic)[:, None]
        if name == "test_mse" or name in _EXTENSIVE:
            return weighted.sum(axis=1) * (alpha / order if name in _EXTENSIVE else 1)
        # The mean over the observations of one vector of the class.
        places = order * self._numbers(arithmetic, "chance")[:, None, None]
        if name in ("jacobian", "replicon"):
            each = math.isqrt(len(entries)) // order
            blocks = weighted.reshape(order, each, order, each, -1, size).transpose(0, 2, 4, 1, 3, 5)
            sums = self._by_pair(blocks.reshape(-1, each, each, size)).reshape(count, count, each, each, size)
            return (sums.swapaxes(1, 2).reshape(count, -1, size) / places).reshape(-1, size)
        each = len(entries) // order
        sums = self._by_class(weighted.reshape(order, each, -1, size).swapaxes(1, 2).reshape(-1, each, size))
        return (sums * (alpha / order) if name == "channels_gradient" else sums / places).reshape(-1, size)
