"""Nodes that are fitted to some integrands, and then serve any other that is no harder."""

from typing import NamedTuple

import numpy as np

from numerics.integration.lattices import Forecast
from numerics.integration.legendre import Integrand
from numerics.integration.panels import Interval, Panels, concatenated
from numerics.integration.quadrature import with_nodes
from numerics.integration.trapezoid import Trapezoid
from numerics.methods.arithmetic import Arithmetic, Array


class AdaptedRule(NamedTuple):
    """The integrals, and the nodes that gave them, by rising owner."""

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
    forecast: Forecast | None,
) -> AdaptedRule:
    """For [integrand, integral] of this shape: the trapezoid rule's, if there is a forecast and it converges."""
    integrals, left, parts = arithmetic.array(np.zeros(shape)), np.arange(shape[1]), []
    if forecast is not None:
        rule = Trapezoid(arithmetic, integrand, forecast.best(arithmetic.digits), False)
        left = rule.integrals(integrals)
        parts.append(rule.weighted_nodes())
    if len(left):
        # An integral without panels gets nodes of NaN.
        empty = np.setdiff1d(left, panels.owner)
        panels = concatenated(
            [panels.where(np.isin(panels.owner, left)), Panels(empty, *np.full((2, len(empty)), np.nan))]
        )
        on_panels, nodes = with_nodes(arithmetic, integrand, panels, shape[1], interval)
        integrals[:, left] = on_panels[:, left]
        parts.append(nodes)
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    rising = np.argsort(columns[0], kind="stable")
    owner, weights, points, *gaps = (column[rising] for column in columns)
    return AdaptedRule(integrals, owner, weights, points, gaps)
