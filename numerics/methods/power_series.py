"""Moment generating functions Σⱼ wⱼ exp(d·sⱼ) of weighted nodes, as Taylor series in d, for a batch of node sets."""

import math

import numpy as np
from flint import arb, arb_mat, arb_poly

from numerics.methods.arithmetic import Array


class GeneratingFunctions:
    """`owner` is the index of the set of each node, in ascending order. No set is empty."""

    def __init__(self, weights: Array, places: Array, owner: Array, terms: int) -> None:
        starts = np.flatnonzero(np.diff(owner, prepend=-1))
        self.is_precise, self.terms = weights.dtype == object, terms
        if self.is_precise:
            sets = zip(np.split(weights, starts[1:]), np.split(places, starts[1:]), strict=True)
            self.series = [_series(*node_set, terms) for node_set in sets]
        else:
            self.moments, products = np.empty((len(starts), terms)), weights.copy()
            for power in range(terms):
                self.moments[:, power] = np.add.reduceat(products, starts)
                products *= places

    def derivatives(self, points: Array, owner: Array, top: int, spared: int = 0) -> Array:
        """[order, point], from all but the last `spared` terms."""
        if not self.is_precise:
            length = self.terms - top - spared
            powers = np.ones((len(points), length))
            np.cumprod(points[:, None] / np.arange(1, length), axis=1, out=powers[:, 1:])
            moments = self.moments[owner]
            return np.stack([np.einsum("ij,ij->i", powers, moments[:, k : k + length]) for k in range(top + 1)])
        derivatives = np.empty((top + 1, len(points)), dtype=object)
        for index in np.unique(owner):
            series, chosen = self.series[index].truncate(self.terms - spared), owner == index
            for row in derivatives:
                row[chosen], series = [series(point) for point in points[chosen]], series.derivative()
        return derivatives


def _series(weights: Array, places: Array, terms: int) -> arb_poly:
    """Baby steps and giant steps: with each power split as a·stride + b, the moments are one matrix product."""
    stride = math.isqrt(terms - 1) + 1
    low = [np.full(len(places), arb(1))]
    for _ in range(stride):
        low.append(low[-1] * places)
    leap, high = low.pop(), [weights]
    while len(high) * stride < terms:
        high.append(high[-1] * leap)
    left, right = (arb_mat(len(rows), len(places), np.concatenate(rows).tolist()) for rows in (high, low))
    moments = (left * right.transpose()).entries()[:terms]
    return arb_poly([moment / arb.fac_ui(power) for power, moment in enumerate(moments)])
