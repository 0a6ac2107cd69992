"""The expressions whose signs divide the domain of a formula into pieces."""

from collections.abc import Iterable, Iterator
from itertools import combinations
from typing import NamedTuple

from sympy import (
    Abs,
    Basic,
    Eq,
    Expr,
    Heaviside,
    Max,
    Min,
    Ne,
    Piecewise,
    cosh,
    erf,
    erfc,
    exp,
    log,
    postorder_traversal,
    sign,
    sinh,
    tanh,
)
from sympy.core.relational import Relational

from symbolic.algebra.functions import H

# At a kink a formula changes its form but stays continuous.
KINK = "kink"
# At a jump a formula changes its form and may be discontinuous.
JUMP = "jump"
# Where an equality holds, a formula has a separate value.
EQUALITY = "equality"
# A window is the range in which a function such as exp or tanh has not levelled off.
WINDOW = "window"
# At an edge a root stops being real, or a condition ends.
EDGE = "edge"
# These functions, or their reciprocals, approach a constant exponentially, so a formula built from them can have a
# narrow bump that its tails do not reveal.
_LEVELLING_OFF = (exp, tanh, cosh, sinh, erf, erfc, H)
# Up to this argument each of them is still more than 1e-8 away from its limit.
_WINDOW_HALF_WIDTH = 4
# From this exponent on, a power can hide a bump as an exponential does.
_HIGH_POWER = 10


class Switch(NamedTuple):
    expression: Expr
    kind: str
    # This is the part of the formula that the switch belongs to, which messages quote.
    source: Basic

    @property
    def signs_to_test(self) -> tuple[int, ...]:
        return {KINK: (-1, 1), JUMP: (-1, 1), EQUALITY: (0,), WINDOW: (1,), EDGE: ()}[self.kind]


def has_cases(formula: Expr) -> bool:
    return bool(formula.has(Max, Min, Piecewise, Heaviside, sign))


def switches(formulas: Iterable[Basic]) -> list[Switch]:
    """The distinct switches of the formulas, with the inner ones first."""
    occurrences = [
        switch for formula in formulas for node in postorder_traversal(formula) for switch in _switches_of(node)
    ]
    return list({switch[:2]: switch for switch in occurrences if switch.expression.free_symbols}.values())


def _switches_of(node: Basic) -> Iterator[Switch]:
    if isinstance(node, Relational):
        yield Switch(node.lhs - node.rhs, EQUALITY if isinstance(node, Eq | Ne) else JUMP, node)
    elif isinstance(node, Abs | sign | Heaviside):
        yield Switch(node.args[0], KINK if isinstance(node, Abs) else JUMP, node)
    elif isinstance(node, Min | Max):
        yield from (Switch(first - second, KINK, node) for first, second in combinations(node.args, 2))
    elif isinstance(node, _LEVELLING_OFF):
        yield Switch(_WINDOW_HALF_WIDTH**2 - node.args[0] ** 2, WINDOW, node)
    elif node.is_Pow:
        if not node.exp.is_Integer:
            yield Switch(node.base, EDGE, node)
        if not node.exp.is_number or (abs(node.exp) >= _HIGH_POWER and not node.base.is_Symbol):
            yield Switch(_WINDOW_HALF_WIDTH**2 - (node.exp * log(node.base**2) / 2) ** 2, WINDOW, node)


def peaked_parts(formulas: Iterable[Basic]) -> list[Expr]:
    """Denominators, and what stands under a root or a logarithm. A formula can peak sharply at their extrema."""
    parts = [
        node.args[0]
        for formula in formulas
        for node in postorder_traversal(formula)
        if isinstance(node, log) or (node.is_Pow and not (node.exp.is_Integer and 0 < node.exp < _HIGH_POWER))
    ]
    return [part for part in dict.fromkeys(parts) if part.free_symbols and not part.is_Symbol]
