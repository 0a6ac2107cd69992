"""Adaptive quadrature of a batch of integrals, each with several integrands.

Each round measures its panels, settles those that are accurate enough, refines the others, and adds a panel
toward an infinite end while the outermost still matters. In balls a failing panel first gets more nodes and is
then halved, and whatever error is left joins the radius. In doubles it is halved, and an integral that does not
converge is NaN. All sizes and errors are natural logarithms.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from numerics.integration.error_sizes import ERROR_POWER, SMALLEST_ERROR, allowed_error, with_error
from numerics.integration.legendre import Integrand, Measurement, PanelRule
from numerics.integration.panels import Interval, Panels, concatenated
from numerics.methods.arithmetic import Arithmetic, Array

# Resolves a Gaussian to the precision of doubles on a panel a few deviations long.
_FIRST_ORDER = 24
# Enough halvings to close in on a branch point, and enough steps outward for a power-law tail.
_MAX_ROUNDS = 160
# Each new panel toward an infinite end is this many times as long as the last.
_OUTWARD_GROWTH = 3

# Around a real feature few panels keep failing; on noise their number doubles each round. So from this round
# on, an integral is given up when more panels than this are to be halved.
_CROWDING_ROUND, _MOST_FAILING_IN_DOUBLES, _MOST_FAILING_IN_BALLS = 2, 12, 200
# The shortest panel, relative to its distance from 0, as its ends are doubles. Next to a branch point, doubles
# lose x - end long before they lose x.
_SHORTEST, _SHORTEST_AT_BRANCH_POINT = 1e-14, 1e-7

# A smaller integral is judged as if it had this size, at which the smallest error that is pursued passes.
_SMALLEST_SIZE = SMALLEST_ERROR + 20
# A result in doubles only locates, so it is kept if its relative error is below e⁻¹⁶, about 1e-7.
_ACCEPTED_ERROR = -16
# An integrand that is zero up to rounding never converges relative to itself. It is judged as if it were
# at least e⁻²⁰ of the largest one beside it.
_LEAST_SHARE = -20

# The nodes that a panel needs are extrapolated from how far its coefficients have fallen. They fall faster as the
# rule grows, so a little less is taken; but always enough more to be worth a round.
_SHARE_OF_FORECAST, _LEAST_GROWTH = 0.9, 1.2
# An early forecast is poor, so a rule grows at most so much at once; more at many digits, where it has far to go.
_MOST_GROWTH, _MOST_GROWTH_AT_MANY_DIGITS, _MANY_DIGITS = 3, 6, 200
# Keeps the forecast finite where the coefficients have not fallen at all.
_LEAST_FALL = -1e-3
# A rule longer than this costs more to compute than to use, so the panels that need one share the longest.
_LONG_RULE = 200


class _Work(NamedTuple):
    """Panels still to be measured, and the number of nodes for each."""

    panels: Panels
    orders: Array

    @staticmethod
    def fresh(panels: Panels) -> "_Work":
        return _Work(panels, np.full(len(panels.owner), _FIRST_ORDER))

    @staticmethod
    def joined(parts: list["_Work"]) -> "_Work":
        return _Work(concatenated([part.panels for part in parts]), np.concatenate([part.orders for part in parts]))


_NO_WORK = _Work.fresh(Panels(np.zeros(0, int), np.zeros(0), np.zeros(0)))


def integrate(arithmetic: Arithmetic, integrand: Integrand, panels: Panels, size: int, interval: Interval) -> Array:
    """[integrand, integral]: ∫ integrand(points, owners) over each owner's panels, for `size` owners.

    Where the interval is infinite, panels are added until they no longer matter.
    """
    return _adapted(PanelRule(arithmetic, integrand, interval), panels, size, extend=True)[0]


def with_nodes(
    arithmetic: Arithmetic, integrand: Integrand, panels: Panels, size: int, interval: Interval
) -> tuple[Array, list[Array]]:
    """The same over these panels alone; and the owners, weights, points and gaps of the nodes that gave it."""
    rule = PanelRule(arithmetic, integrand, interval)
    integrals, settled = _adapted(rule, panels, size, extend=False)
    return integrals, rule.weighted_nodes(*_Work.joined(settled))


@np.errstate(all="ignore")
def _adapted(rule: PanelRule, panels: Panels, size: int, extend: bool) -> tuple[Array, list[_Work]]:
    panels, totals, settled = _prepared(panels, rule.interval), None, []
    frontier = _Frontier(panels, size, rule.interval, extend)
    work = _Work.fresh(concatenated([panels, *frontier.beyond(panels)]))
    for round_number in range(_MAX_ROUNDS):
        found = rule.measured(*work)
        totals = totals or _Totals(rule.arithmetic, len(found.integrals), size)
        errors = _Errors(rule, work, found, totals.allowed_error(work.panels, found))
        again = errors.worth_refining(round_number)
        totals.settle(work.panels, found, errors.estimated, ~again)
        settled.append(_Work(work.panels.where(~again), work.orders[~again]))
        outward = frontier.beyond(work.panels.where(errors.panels_that_matter))
        work = _Work.joined([*(errors.refined(again) if again.any() else []), *map(_Work.fresh, outward)] or [_NO_WORK])
        if not len(work.orders):
            break
    assert totals is not None
    # Tails that still mattered in the last round, and integrals that never had a panel.
    totals.give_up(np.concatenate([work.panels.owner, frontier.without_panels]))
    return totals.result(), settled


def _prepared(panels: Panels, interval: Interval) -> Panels:
    if not len(panels.owner):
        # One panel of NaN, from which to learn how many integrands there are.
        panels = Panels(np.arange(1), np.full(1, np.nan), np.full(1, np.nan))
    # A panel's change of variable can serve only one branch point.
    return panels.halves() if all(interval.rough) else panels


class _Frontier:
    """How far the panels of each integral reach toward the infinite ends of the interval."""

    def __init__(self, panels: Panels, size: int, interval: Interval, extend: bool) -> None:
        lowest, highest = np.full(size, np.inf), np.full(size, -np.inf)
        np.minimum.at(lowest, panels.owner, panels.left)
        np.maximum.at(highest, panels.owner, panels.right)
        self.without_panels = np.flatnonzero(np.isinf(lowest))
        sides = ((-1, lowest, interval.low), (1, highest, interval.high))
        self.reach = {direction: reach for direction, reach, end in sides if extend and end is None}

    def beyond(self, panels: Panels) -> list[Panels]:
        """For each open end, the next panel outward from each of these that is outermost."""
        found = []
        for direction, reach in self.reach.items():
            outermost = panels.where((panels.right if direction > 0 else panels.left) == reach[panels.owner])
            edge = reach[outermost.owner]
            further = edge + direction * _OUTWARD_GROWTH * (outermost.right - outermost.left)
            reach[outermost.owner] = further
            found.append(Panels(outermost.owner, *np.sort([edge, further], axis=0)))
        return found


class _Totals:
    """The sums over settled panels, as arrays [integrand, integral]."""

    def __init__(self, arithmetic: Arithmetic, integrands: int, size: int) -> None:
        self.arithmetic, self.values = arithmetic, arithmetic.array(np.zeros((integrands, size)))
        self.log_size, self.log_error = np.full((2, integrands, size), -np.inf)

    def allowed_error(self, panels: Panels, found: Measurement) -> Array:
        """For each panel: the tolerance, relative to the size of its whole integral so far."""
        return allowed_error(self.arithmetic, _added(self.log_size, panels.owner, found.log_size))[:, panels.owner]

    def settle(self, panels: Panels, found: Measurement, errors: Array, chosen: Array) -> None:
        owners = panels.owner[chosen]
        np.add.at(self.values.T, owners, found.integrals[:, chosen].T)
        self.log_size = _added(self.log_size, owners, found.log_size[:, chosen])
        self.log_error = _added(self.log_error, owners, errors[:, chosen])

    def give_up(self, owners: Array) -> None:
        self.log_error[:, owners] = np.nan

    def result(self) -> Array:
        if self.arithmetic.precise:
            return with_error(self.values, self.log_error)
        least_size = np.maximum(self.log_size.max(axis=0) + _LEAST_SHARE, _SMALLEST_SIZE)
        return np.where(self.log_error <= np.maximum(self.log_size, least_size) + _ACCEPTED_ERROR, self.values, np.nan)


class _Errors:
    """The errors of one round's panels, [integrand, panel], and what to do about them."""

    def __init__(self, rule: PanelRule, work: _Work, found: Measurement, allowed: Array) -> None:
        self.arithmetic, self.work, self.log_size, self.allowed = rule.arithmetic, work, found.log_size, allowed
        self.at_branch_point = np.logical_or(*rule.at_rough_ends(work.panels))
        # How far the Legendre coefficients have fallen.
        self.fall = np.where(np.isfinite(found.log_last), found.log_last - found.log_size, -np.inf)
        # At a branch point they fall too slowly to gain anything.
        self.estimated = found.log_size + self.fall * np.where(self.at_branch_point, 1, ERROR_POWER)
        self.takes_more_nodes = work.orders < _longest_rule(rule.arithmetic)

    @property
    def panels_that_matter(self) -> Array:
        return np.asarray((self.log_size > self.allowed).any(axis=0))

    def worth_refining(self, round_number: int) -> Array:
        """The panels that fail, unless refining them is hopeless."""
        panels, precise = self.work.panels, self.arithmetic.precise
        failing = (self.estimated > self.allowed).any(axis=0)
        to_halve = failing & ~self.takes_more_nodes & (round_number >= _CROWDING_ROUND)
        halvings = np.bincount(panels.owner[to_halve], minlength=panels.owner.max() + 1)[panels.owner]
        crowded = halvings > (_MOST_FAILING_IN_BALLS if precise else _MOST_FAILING_IN_DOUBLES)
        shortest = np.where(self.at_branch_point & (not precise), _SHORTEST_AT_BRANCH_POINT, _SHORTEST)
        too_short = panels.right - panels.left < shortest * np.minimum(np.abs(panels.left), np.abs(panels.right))
        return failing & ~crowded & ~too_short & (round_number < _MAX_ROUNDS - 1)

    def refined(self, chosen: Array) -> list[_Work]:
        """The chosen panels with more nodes where they can take more, and in halves where they cannot."""
        panels, orders = self.work
        raised, halved = chosen & self.takes_more_nodes, chosen & ~self.takes_more_nodes
        return [
            _Work(panels.where(raised), self._raised_orders(raised)),
            _Work(panels.where(halved).halves(), np.tile(orders[halved], 2)),
        ]

    def _raised_orders(self, chosen: Array) -> Array:
        wanted_fall = (self.allowed - self.log_size) / ERROR_POWER
        forecast = np.where(self.estimated > self.allowed, wanted_fall / np.minimum(self.fall, _LEAST_FALL), 0)
        most = _MOST_GROWTH if self.arithmetic.digits < _MANY_DIGITS else _MOST_GROWTH_AT_MANY_DIGITS
        growth = np.clip(_SHARE_OF_FORECAST * forecast.max(axis=0)[chosen], _LEAST_GROWTH, most)
        orders = np.minimum(_longest_rule(self.arithmetic), _order_at_least(self.work.orders[chosen] * growth))
        orders[orders > _LONG_RULE] = orders.max(initial=0)
        return orders


@cache
def _longest_rule(arithmetic: Arithmetic) -> int:
    """On a graded panel a node gains about a digit. One that needs many more than that is better halved."""
    digits = arithmetic.digits
    return (
        int(_order_at_least(np.array(max(40, min(1.5 * digits, 0.8 * digits + 80)))))
        if arithmetic.precise
        else _FIRST_ORDER
    )


def _order_at_least(wanted: Array) -> Array:
    """Few distinct orders, as each costs a rule: multiples of 12, and then 2ᵏ times 1, 1.25, 1.5 or 1.75."""
    step = np.where(wanted <= 96, 12, 2 ** (np.floor(np.log2(wanted)) - 2))
    return (np.ceil(wanted / step) * step).astype(int)


def _added(logs: Array, owner: Array, more: Array) -> Array:
    logs = logs.copy()
    np.logaddexp.at(logs.T, owner, more.T)
    return logs
