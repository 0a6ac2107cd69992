"""A model's derived equations, compiled: the priors' averages, then the channels', then the outputs."""

from collections import ChainMap
from collections.abc import Mapping
from itertools import accumulate, pairwise

import numpy as np
from sympy import Expr, Symbol

from numerics.compile.compiled import Compiled
from numerics.compile.constants import Constants
from numerics.methods.arithmetic import Arithmetic, Array
from numerics.progress import doing
from numerics.scalar.reused_averages import ReusedAverages
from symbolic.ansatz.equations import Equations, FromOverlaps
from symbolic.sharing import recent_expressions


class Evaluator:
    """Evaluates lists of expressions in the symbols of `equations`."""

    def __init__(self, equations: Equations | FromOverlaps, outputs: Mapping[str, list[Expr]]) -> None:
        self.unknowns = equations.unknowns
        starts = [0, *accumulate(map(len, outputs.values()))]
        self.rows = {name: slice(*ends) for name, ends in zip(outputs, pairwise(starts), strict=True)}
        flat = [entry for entries in outputs.values() for entry in entries]
        self.outputs = Compiled((), flat)
        needed = {symbol for entry in flat for symbol in entry.free_symbols}
        self.averages: list[ReusedAverages] = []
        for problem in (*equations.log_probabilities, *equations.channels, *equations.priors):
            symbols = [symbol for symbol in problem.polynomials if symbol in needed]
            if symbols:
                self.averages.insert(0, ReusedAverages(equations, problem, symbols))
                needed.update(*(argument.free_symbols for argument in self.averages[0].arguments.expressions))

    def __call__(
        self,
        arithmetic: Arithmetic,
        constants: Constants,
        batch: Mapping[Symbol, Array],
        unknowns: list[Array],
        diverges: bool = False,
    ) -> dict[str, Array]:
        """For each name, an array [entry, point]. `batch` holds the parameters that may differ by point.

        `diverges` says that the channels' averages diverge as m → 1: they are then NaN beyond double precision.
        """
        known = ChainMap({**batch, **dict(zip(self.unknowns, unknowns, strict=True))}, constants)
        for averages in self.averages:
            known.update(zip(averages.symbols, averages(arithmetic, constants, known, diverges), strict=True))
        size = max(map(np.size, (*batch.values(), *unknowns)))
        flat = np.array(self.outputs(arithmetic, known))
        flat = flat if flat.shape[1] == size else np.repeat(flat, size, axis=1)
        return {name: flat[rows] for name, rows in self.rows.items()}


@recent_expressions
def evaluator(equations: Equations | FromOverlaps, names: tuple[str, ...]) -> Evaluator:
    with doing("Deriving the equations"):
        return Evaluator(equations, {name: equations.output(name) for name in names})
