"""Every root of a one-unknown equation, without a guess.

The residual H(t) = ln R(r) - ln r, with t = ln r, is sampled in doubles with two derivatives. Two roots can
hide between samples only around an extremum of H, and two extrema only around an inflection, so those are
located first. A sign too small for doubles is decided in balls. The series of R gives the signs as r → 0,
and the state m = 1 those as r → ∞.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from flint import arb
from scipy.optimize import brentq

from numerics.methods.arithmetic import DOUBLES, Arithmetic, Array, balls, sign_of
from numerics.methods.newton import bracketed_root, decided_sign
from numerics.scalar.tails import check_linear_response, valid_terms
from numerics.solutions.equation_system import EquationSystem, Family
from symbolic.errors import NoAnswerError

# Below these sizes doubles do not decide the sign of H and of its two derivatives.
NOISE = (1e-9, 1e-9, 1e-7)
SERIES = ("image", "jacobian", "second_derivative", "third_derivative")


def sample_grid(system: EquationSystem, step: float) -> Array:
    """Values of ln r: `step` apart where the prior's features are resolved, and wider apart outside."""
    first, last = system.scales()
    last = max(first, last)
    end = max(last + 8, first + (18 if system.has_open_integrals else 30))
    dense = np.arange(first - 3, last + 7, step)
    return np.concatenate([np.arange(first - 9, first - 3.1, 3 * step), dense, np.arange(dense[-1], end, 4 * step)[1:]])


def is_nearly_perfect(system: EquationSystem, t: float) -> bool:
    """Doubles may give out from here on, where only the limit m → 1 is left."""
    axes = [DOUBLES.array(float(axis.typical)) for axis in system.axes]
    state = system.evaluate(DOUBLES, system.full, [DOUBLES.array(math.exp(t))], axes, ("mmse", "Q"))
    return bool(state["mmse"][0, 0] < 1e-4 * state["Q"][0, 0])


@dataclass(frozen=True)
class Root:
    family: Family
    stable: bool
    # Balls around its coordinates, given the working digits.
    locate: Callable[[int], list[arb]]
    rough: tuple[float, ...] = ()
    note: str | None = None


class _Node(NamedTuple):
    t: Any
    values: Array
    signs: tuple[int, ...]
    # For a turning point found in balls: how far the roots around it are.
    offset: Any = None


def _node(t: Any, values: Array) -> _Node:
    return _Node(
        t,
        values,
        tuple(int(np.sign(v)) if abs(v) > noise else 0 for v, noise in zip(values, NOISE, strict=True)),
    )


def sign_near(system: EquationSystem, family: Family, name: str, less: int, limit: int, point: Any = ()) -> int:
    """The sign of an output less a number, in a family without unknowns."""
    rough = system.state(DOUBLES, family, [DOUBLES.array(entry) for entry in point], name)[name][0, 0] - less
    if abs(rough) > 1e-9 or math.isnan(rough):
        return int(np.sign(np.nan_to_num(rough)))
    return decided_sign(
        lambda a: system.state(a, family, [a.array(entry) for entry in point], name)[name][0, 0] - less, limit
    )


class Scan:
    def __init__(self, system: EquationSystem, zero_digits: int) -> None:
        self.system, self.zero_digits = system, zero_digits
        self.touching: list[Root] = []
        self.coefficient = cache(lambda k, less=0: sign_near(system, system.origin, SERIES[k], less, zero_digits))
        check_linear_response(system.spec)
        self.grid = self._sampled()
        self.start = self._start()
        self.end = self._end()

    def rough(self, t: Any) -> Array:
        return np.stack(self.system.log_derivatives(DOUBLES, [DOUBLES.array(t)], 2), axis=1)

    def _sampled(self) -> list[_Node]:
        t = sample_grid(self.system, 0.3)
        values = self.rough(t)
        lost = np.isnan(values[:, 0])
        # Doubles give out as m → 1; the limit then takes over. A gap anywhere else is a failure.
        kept = int(lost.argmax()) if lost.any() else len(t)
        if kept < len(t) and not (kept and is_nearly_perfect(self.system, t[kept - 1])):
            raise NoAnswerError(
                f"the averages could not be evaluated at r = {math.exp(t[kept]):.3g}, so solutions might be "
                "missed; the prior or the channel is too singular, oscillating or heavy-tailed for the quadrature"
            )
        t, values = t[:kept], values[:kept]
        for _ in range(7):
            with np.errstate(all="ignore"):
                step, (value, slope, bend) = np.diff(t), values.T
                mismatch = np.diff(value) - step * (slope[1:] + slope[:-1]) / 2 + step**2 * np.diff(bend) / 12
                steepest = np.maximum(abs(slope[1:]), abs(slope[:-1]))
                near = np.minimum(abs(value[1:]), abs(value[:-1])) < 4 * step * (steepest + step * abs(bend[1:])) + 0.5
                coarse = near & (abs(mismatch) > 1e-3 * step * steepest + 1e-6)
            if not coarse.any():
                break
            middles = (t[:-1] + step / 2)[coarse]
            order = np.argsort(np.append(t, middles))
            t, values = np.append(t, middles)[order], np.vstack([values, self.rough(middles)])[order]
        return list(map(_node, t, values))

    def _start(self) -> _Node:
        unknown = np.full(3, np.nan)
        if self.coefficient(0) > 0:
            return _Node(-math.inf, unknown, (1, -1, 0))
        if self.coefficient(1) == 0:
            return _Node(-math.inf, unknown, (-1, 1, 0))
        terms = valid_terms(self.system.spec)
        bend = (self.coefficient(2) if terms > 1 else 1) or (self.coefficient(3) if terms > 2 else 1)
        first = self.coefficient(1, 1) or bend or next((node.signs[0] for node in self.grid if node.signs[0]), 0)
        return _Node(-math.inf, unknown, (first, bend, bend))

    def _end(self) -> _Node:
        side, perfect = -1, self.system.perfect
        if perfect is not None:
            side = -sign_near(self.system, perfect, "jacobian", 1, self.zero_digits)
        last = self.grid[-1]
        if side < 0 and last.signs[0] < 0 and last.values[1] > 1e-3:
            raise NoAnswerError(
                f"the equation still turns beyond r = {math.exp(last.t):.3g}, where doubles give out, so "
                "solutions might be missed; use less extreme parameters"
            )
        return _Node(math.inf, np.full(3, np.nan), (side, 0, 0))

    def roots(self) -> list[Root]:
        crossings = self._crossings(0)
        signs = [node.signs[0] for node in (self.start, *self.grid, self.end) if node.signs[0]]
        if not signs:
            raise NoAnswerError("the equation holds for every m here, to the precision tried; move a parameter")
        found = []
        if self.coefficient(0) == 0:
            marginal = self.coefficient(1, 1) == 0
            note = f"the slope at m = 0 is 1 (to {self.zero_digits} digits), so the next order decides its stability"
            found.append(Root(self.system.origin, signs[0] < 0, lambda _: [], (), note if marginal else None))
        for left, right in crossings:
            guess = self._guess(0, left, right)
            locate = self._locator(0, left, right, guess)
            found.append(Root(self.system.full, left.signs[0] > 0, locate, (float(guess),)))
        if self.system.perfect is not None:
            found.append(Root(self.system.perfect, signs[-1] > 0, lambda _: []))
        return found + self.touching

    def _crossings(self, level: int) -> list[tuple[_Node, _Node]]:
        """Pairs of neighbours between which the level-th derivative of H changes sign exactly once."""
        nodes = list(self.grid)
        for left, right in self._crossings(level + 1) if level < 2 else []:
            if self._may_hide_roots(level, left, right):
                nodes.append(self._turning_point(level, left, right))
        nodes.sort(key=lambda node: arb(node.t).mid())
        signed = [node for node in (self.start, *nodes, self.end) if node.signs[level]]
        return [(left, right) for left, right in pairwise(signed) if left.signs[level] != right.signs[level]]

    def _may_hide_roots(self, level: int, left: _Node, right: _Node) -> bool:
        heading = left.signs[level + 1]
        if heading in (left.signs[level], right.signs[level]):
            return False
        if left.t == -math.inf or 0 in (left.signs[level], right.signs[level]):
            return True
        reach = 2 * max(abs(left.values[level + 1]), abs(right.values[level + 1])) * float(right.t - left.t)
        return bool(min(abs(left.values[level]), abs(right.values[level])) < reach)

    def _turning_point(self, level: int, left: _Node, right: _Node) -> _Node:
        guess = self._guess(level + 1, left, right)
        if isinstance(guess, float):
            node = _node(guess, self.rough(guess)[0])
            if node.signs[level] and left.t > -math.inf:
                return node
        locate = self._locator(level + 1, left, right, guess)
        found: list[arb] = []

        def height(arithmetic: Arithmetic) -> arb:
            found[:] = locate(arithmetic.digits)
            values = self.system.log_derivatives(arithmetic, [np.array(found)], level + 2)
            found.append(abs(2 * values[level][0] / values[level + 2][0]).mid().sqrt())
            return values[level][0]

        side = decided_sign(height, self.zero_digits)
        if side == 0 and level == 0:
            note = f"two solutions merge here (to {self.zero_digits} digits): they are listed once, as not stable"
            self.touching.append(Root(self.system.full, False, locate, (float(found[0]),), note))
        signs = tuple(side if k == level else 0 for k in range(3))
        return _Node(found[0].mid(), np.zeros(3), signs, found[1].mid())

    def _guess(self, level: int, left: _Node, right: _Node) -> Any:
        if left.t == -math.inf or right.t < self.grid[0].t:
            return self._from_series(level, left, right)
        for node, direction in ((left, 1), (right, -1)):
            if node.offset is not None:
                with balls(self.zero_digits):
                    guess = (node.t + direction * node.offset).mid()
                    if left.t < guess < right.t:
                        return guess
        if right.t == math.inf:
            return float(left.t) + max(float(left.values[0]), 1e-3)
        try:
            return float(
                brentq(
                    lambda t: np.clip(self.rough(t)[0, level], -1e3, 1e3),
                    float(left.t),
                    float(right.t),
                    xtol=1e-14,
                )
            )
        except ValueError:
            with balls(self.zero_digits):
                return ((arb(left.t) + right.t) / 2).mid()

    def _from_series(self, level: int, left: _Node, right: _Node) -> float:
        """A root of R/r - 1 = a₀ + a₁r + a₂r², or of a derivative, if it has one in the bracket."""
        with balls(self.zero_digits if self.coefficient(0) == 0 else 20) as arithmetic:
            state = self.system.state(arithmetic, self.system.origin, [], *SERIES)
            a, b, c = (state[name][0, 0] / math.factorial(k) for k, name in enumerate(SERIES) if k)
            a, b, c = (a - 1, b, c) if level == 0 else (b, 2**level * c, arb(0))
            larger = -(b + (sign_of(b) or 1) * (b * b - 4 * a * c).sqrt()) / 2
            for root in (a / larger, larger / c):
                if root > 0 and left.t < root.log().mid() < right.t:
                    return float(root.log())
        top = min(float(right.t), self.grid[0].t)
        return max(top - 1, (float(left.t) + top) / 2)

    def _locator(self, level: int, left: _Node, right: _Node, guess: Any) -> Callable[[int], list[arb]]:
        best = [guess]

        def function(arithmetic: Arithmetic, t: arb) -> tuple[arb, arb]:
            value, slope = self.system.log_derivatives(arithmetic, [np.array([t])], level + 1)[level:]
            return value[0], slope[0]

        def locate(digits: int) -> list[arb]:
            best[0] = bracketed_root(function, (left.t, right.t), right.signs[level] > 0, best[0], digits)
            return best[:]

        return locate
