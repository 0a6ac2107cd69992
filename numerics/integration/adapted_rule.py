"""A quadrature rule whose nodes are adapted to some integrands, and then reused for others that are no harder."""

from typing import NamedTuple

import numpy as np

from numerics.integration.lattices import LatticePlanner
from numerics.integration.legendre import Integrand
from numerics.integration.panels import Interval, Panels, concatenated
from numerics.integration.quadrature import with_nodes
from numerics.integration.trapezoid import Trapezoid
from numerics.methods.arithmetic import Arithmetic, Array


class AdaptedRule(NamedTuple):
    """The integrals and the nodes that gave them, sorted by `owner`, the integral to which a node belongs."""

    integrals: Array
    owner: Array
    weights: Array
    points: Array
    gaps: list[Array]


def adapted_rule(
    arithmetic: Arithmetic,
    integrand: Integrand,
    shape: tuple[int, int],
    interval: Interval,
    panels: Panels,
    planner: LatticePlanner | None,
) -> AdaptedRule:
    """Use the trapezoid rule if there is a planner and the rule converges, and Gauss-Legendre panels otherwise.

    `shape` is the number of integrands and the number of integrals.
    """
    integrals, remaining, parts = arithmetic.array(np.zeros(shape)), np.arange(shape[1]), []
    if planner is not None:
        rule = Trapezoid(arithmetic, integrand, planner.best(arithmetic.digits), False)
        remaining = rule.integrals(integrals)
        parts.append(rule.weighted_nodes())
    if len(remaining):
        # An integral without panels gets nodes of NaN.
        empty = np.setdiff1d(remaining, panels.owner)
        panels = concatenated(
            [panels.where(np.isin(panels.owner, remaining)), Panels(empty, *np.full((2, len(empty)), np.nan))]
        )
        on_panels, nodes = with_nodes(arithmetic, integrand, panels, shape[1], interval)
        integrals[:, remaining] = on_panels[:, remaining]
        parts.append(nodes)
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    rising = np.argsort(columns[0], kind="stable")
    owner, weights, points, *gaps = (column[rising] for column in columns)
    return AdaptedRule(integrals, owner, weights, points, gaps)
