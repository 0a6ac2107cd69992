"""Fixed-point problems that are given by formulas, for testing the solvers without any model."""

import numpy as np
from sympy import Matrix

from numerics.compile.compiled import compiled
from numerics.problem.fixed_point_problem import Problem
from numerics.problem.solver_options import DEFAULT_OPTIONS


class ClosedProblem(Problem):
    """`unknowns` maps each symbol to its Unknown. The parameters that have no entry in `values` are the axes."""

    def __init__(self, unknowns, image, overlaps, free_energy, parameters, values, options=DEFAULT_OPTIONS):
        axes = [parameter for parameter in parameters if parameter.name not in values]
        fixed = {parameter.symbol: values[parameter.name] for parameter in parameters if parameter not in axes}
        super().__init__(unknowns.values(), axes, fixed, options)
        self.symbols = list(unknowns)
        self.outputs = {
            "image": image,
            "jacobian": list(Matrix(image).jacobian(self.symbols)),
            "second_derivative": [image[0].diff(self.symbols[0], 2)],
            "third_derivative": [image[0].diff(self.symbols[0], 3)],
            "free_energy": [free_energy],
            "m": overlaps,
        }

    def evaluate(self, arithmetic, family, unknowns, axes, names):
        variables = (*self.symbols, *(axis.symbol for axis in self.axes))
        constants = {symbol: arithmetic.number(value) for symbol, value in self.values.items()}
        batch = np.broadcast_arrays(*unknowns, *axes)

        def output(name):
            entries = compiled(variables, tuple(self.outputs[name]))(arithmetic, constants, *batch)
            return np.stack(np.broadcast_arrays(*entries, batch[0])[:-1])

        return {name: output(name) for name in names}
