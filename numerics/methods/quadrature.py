"""Adaptive Gauss-Legendre quadrature of a batch of integrals, each with several integrands.

A panel's error is estimated from the last Legendre coefficients of the integrand on it. A rule with n nodes
is exact to degree 2n - 1, so its error is about the square of their relative size; the estimate takes the
power 3/2. In balls a failing panel first gets more nodes and is then halved, and whatever error is left joins
the radius. In doubles it is halved, and an integral that does not converge is NaN.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

import numpy as np
from flint import arb, arb_mat, ctx

from numerics.methods.arithmetic import Arithmetic, Array, floats, log_size
from numerics.methods.panels import Interval, Panels, concatenated

Integrand = Callable[[Array, Array], list[Array]]

_DOUBLE_ORDER = 24
_MAX_ROUNDS = 160
_MAX_FAILING = {False: 12, True: 200}
_CHUNK = 16_000
_log_sizes = np.frompyfunc(log_size, 1, 1)
_radii = np.frompyfunc(arb.rad, 1, 1)


@cache
def _double_rule(order: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(order)
    legendre = np.polynomial.legendre.legvander(nodes, order - 1)[:, [0, 1, 2, order - 2, order - 1]]
    return nodes, weights[:, None] * legendre


@lru_cache(maxsize=128)
def _ball_rule(order: int, bits: int) -> tuple[Array, arb_mat]:
    """Nodes, and weights times P₀, P₁, P₂, Pₙ₋₂ and Pₙ₋₁. The last two follow from the weights themselves."""
    nodes, rows = [], []
    for k in range(order // 2):
        node, weight = arb.legendre_p_root(order, k, weight=True)
        last = (-1) ** k * (2 * (1 - node * node) * weight).sqrt() / order
        before = (2 * order - 1) * node * last / (order - 1)
        second = weight * (3 * node * node - 1) / 2
        nodes += [node, -node]
        rows += [weight, weight * node, second, before, last, weight, -weight * node, second, before, -last]
    return np.array(nodes, dtype=object), arb_mat(order, 5, rows)


def _order_at_least(wanted: Array) -> Array:
    """Few distinct orders, as each costs a rule: multiples of 12, and then 2ᵏ times 1, 1.25, 1.5 or 1.75."""
    step = np.where(wanted <= 96, 12, 2 ** (np.floor(np.log2(wanted)) - 2))
    return (np.ceil(wanted / step) * step).astype(int)


class _Batch:
    def __init__(self, arithmetic: Arithmetic, integrand: Integrand, interval: Interval) -> None:
        self.arithmetic, self.integrand, self.interval = arithmetic, integrand, interval
        self.ends = [math.nan if end is None else float(floats(end).flat[0]) for end in interval[:2]]

    def touches(self, panels: Panels) -> list[Array]:
        return [panels.left == self.ends[0], panels.right == self.ends[1]]

    def rough(self, panels: Panels) -> list[Array]:
        return [at & rough for at, rough in zip(self.touches(panels), self.interval.rough, strict=True)]

    def nodes(self, panels: Panels, order: int) -> tuple[Array, Array, Array | None]:
        """The points [panel, node], the panels' half lengths, and the Jacobian of any change of variable."""
        nodes = (_ball_rule(order, ctx.prec) if self.arithmetic.precise else _double_rule(order))[0]
        left, right = self.arithmetic.array(panels.left), self.arithmetic.array(panels.right)
        if self.arithmetic.precise:
            for ends, at, exact in zip((left, right), self.touches(panels), self.interval[:2], strict=True):
                ends[at] = exact
        half = (right - left) / 2
        points = (left + half)[:, None] + half[:, None] * nodes
        stretch: Any = None
        for at, end, sign in zip(self.rough(panels), (left, right), (1, -1), strict=True):
            if at.any():
                # x - end ∝ t² removes a square root there, and softens any other branch point.
                stretch = np.ones(points.shape, dtype=points.dtype) if stretch is None else stretch
                stretch[at] = 1 + sign * nodes
                points[at] = end[at, None] + sign * half[at, None] * stretch[at] * stretch[at] / 2
        return points, half, stretch

    def projected(self, values: Array, half: Array, stretch: Array | None) -> Array:
        """[integrand, panel, 5]: the integral, two more low Legendre coefficients and the last two."""
        values = values.reshape(len(values), len(half), -1)
        values, order = values if stretch is None else values * stretch, values.shape[2]
        if not self.arithmetic.precise:
            return values @ _double_rule(order)[1] * half[:, None]
        product = arb_mat(values.size // order, order, values.ravel().tolist()) * _ball_rule(order, ctx.prec)[1]
        return np.array(product.entries(), dtype=object).reshape(-1, len(half), 5) * half[:, None]

    def measured(self, panels: Panels, orders: Array) -> tuple[Array, Array, Array]:
        """The integrals, and the logarithms of their sizes and of the last coefficients."""
        ranked, parts = np.argsort(orders, kind="stable"), []
        for chunk in np.array_split(ranked, min(len(ranked), 1 + orders.sum() // _CHUNK)):
            grids = [
                self.nodes(panels.where(chunk[orders[chunk] == order]), int(order))
                for order in np.unique(orders[chunk])
            ]
            points = np.concatenate([grid[0].ravel() for grid in grids])
            values = np.stack(self.integrand(points, np.repeat(panels.owner[chunk], orders[chunk])))
            shares = np.split(values, np.cumsum([grid[0].size for grid in grids])[:-1], axis=1)
            parts += [self.projected(share, *grid[1:]) for share, grid in zip(shares, grids, strict=True)]
        found = np.concatenate(parts, axis=1)[:, np.argsort(ranked)]
        sizes = np.abs(found)
        low, high = sizes[..., 0] + sizes[..., 1] + sizes[..., 2], sizes[..., 3] + sizes[..., 4]
        if not self.arithmetic.precise:
            return found[..., 0], np.log(low + high), np.log(high)
        tail = floats(_log_sizes(high))
        # Coefficients below the rounding radius are noise, which the ball already accounts for.
        tail[tail < floats(_log_sizes(_radii(high))) + 1] = -np.inf
        return found[..., 0], np.maximum(floats(_log_sizes(low)), tail), tail


def integrate(
    arithmetic: Arithmetic,
    integrand: Integrand,
    panels: Panels,
    size: int,
    interval: Interval,
    extend: bool = True,
) -> Array:
    """[integrand, integral]: ∫ integrand(points, owners) over each owner's panels.

    Where the interval is infinite and `extend` is set, panels are added until they no longer matter.
    """
    with np.errstate(all="ignore"):
        return _integrate(_Batch(arithmetic, integrand, interval), panels, size, extend)


def _integrate(batch: _Batch, panels: Panels, size: int, extend: bool) -> Array:
    precise, digits = batch.arithmetic.precise, batch.arithmetic.digits
    tolerance = -digits * math.log(10)
    top_order = int(_order_at_least(np.array(max(40, min(1.5 * digits, 0.8 * digits + 80)))))
    if not len(panels.owner):
        panels = Panels(np.arange(1), np.full(1, np.nan), np.full(1, np.nan))
    if all(batch.interval.rough):
        panels = panels.halves()
    outermost = [np.full(size, np.inf), np.full(size, -np.inf)]
    np.minimum.at(outermost[0], panels.owner, panels.left)
    np.maximum.at(outermost[1], panels.owner, panels.right)
    empty = np.isinf(outermost[0])
    open_ends = [side for side in (0, 1) if extend and batch.interval[side] is None]

    def extended(side: int, chosen: Panels) -> Panels:
        """The next panel outward from each of these that is outermost."""
        chosen = chosen.where(chosen[1 + side] == outermost[side][chosen.owner])
        further = chosen[1 + side] + (3 if side else -3) * (chosen.right - chosen.left)
        outermost[side][chosen.owner] = further
        return Panels(chosen.owner, *np.sort([chosen[1 + side], further], axis=0))

    panels = concatenated([panels, *(extended(side, panels) for side in open_ends)])
    orders = np.full(len(panels.owner), _DOUBLE_ORDER)
    total: Any = None
    for round_number in range(_MAX_ROUNDS):
        values, sizes, tails = batch.measured(panels, orders)
        if total is None:
            total = batch.arithmetic.array(np.zeros((len(values), size)))
            settled_size, left_over = np.full((2, len(values), size), -np.inf)
        scale = _accumulated(settled_size, panels.owner, sizes)
        allowed = np.maximum(scale + tolerance, -np.inf if precise else -660)[:, panels.owner]
        resolved = np.where(np.isfinite(tails), tails - sizes, -np.inf)
        rough = np.logical_or(*batch.rough(panels))
        errors = sizes + resolved * np.where(rough, 1, 1.5)
        failing = (errors > allowed).any(axis=0)
        # Around a real feature few panels keep failing; on noise their number doubles each round.
        halving = failing & ((orders >= top_order) | (not precise)) & (round_number >= 2)
        crowded = np.bincount(panels.owner[halving], minlength=size)[panels.owner] > _MAX_FAILING[precise]
        # Next to a branch point away from 0, doubles lose x - end long before they lose x.
        finest = np.where(rough & (not precise), 1e-3, 1e-14)
        tiny = panels.right - panels.left < finest * np.minimum(np.abs(panels.left), np.abs(panels.right))
        again = failing & ~crowded & ~tiny & (round_number < _MAX_ROUNDS - 1)
        done = panels.owner[~again]
        np.add.at(total.T, done, values[:, ~again].T)
        settled_size = _accumulated(settled_size, done, sizes[:, ~again])
        left_over = _accumulated(left_over, done, errors[:, ~again])

        raised = again & (orders < top_order) & precise
        needed = np.where(errors > allowed, (allowed - sizes) / 1.5 / np.minimum(resolved, -1e-3), 0).max(axis=0)
        growth = np.clip(0.9 * needed[raised], 1.2, 3 if digits < 200 else 6)
        following = [panels.where(raised), panels.where(again & ~raised).halves()]
        new_orders = [np.minimum(top_order, _order_at_least(orders[raised] * growth))]
        # A long rule costs more to compute than to use, so the panels that need one share the longest.
        new_orders[0][new_orders[0] > 200] = new_orders[0].max(initial=0)
        new_orders.append(np.tile(orders[again & ~raised], 2))
        matters = np.asarray((sizes > allowed).any(axis=0))
        for side in open_ends:
            following.append(extended(side, panels.where(matters)))
            new_orders.append(np.full(len(following[-1].owner), _DOUBLE_ORDER))
            if round_number == _MAX_ROUNDS - 1:
                left_over[:, following[-1].owner] = np.nan
        panels, orders = concatenated(following), np.concatenate(new_orders)
        if not len(orders):
            break
    left_over[:, empty] = np.nan
    if precise:
        return total + np.frompyfunc(_error_ball, 1, 1)(left_over)
    # An integrand that is zero up to rounding never converges relative to itself, and need not.
    floor = np.maximum(settled_size, np.maximum(settled_size.max(axis=0) - 20, -640))
    return np.where(left_over <= floor - 16, total, np.nan)


def _accumulated(logs: Array, owner: Array, more: Array) -> Array:
    logs = logs.copy()
    np.logaddexp.at(logs.T, owner, more.T)
    return logs


def _error_ball(log_error: float) -> arb:
    if log_error == -math.inf:
        return arb(0)
    return arb(0, arb(log_error).exp()) if math.isfinite(log_error) else arb("nan")
