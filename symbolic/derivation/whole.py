"""The derivation of a model, step by step. Every formula comes from the equations that the solvers use."""

from functools import cache

from symbolic.derivation.bayes import BayesOptimal
from symbolic.derivation.definitions import scalar_problems
from symbolic.derivation.general import General
from symbolic.derivation.steps import Step
from symbolic.derivation.writer import Writer
from symbolic.models.spec import Spec


@cache
def _derive(spec: Spec) -> tuple[Step, ...]:
    optimal = () if spec.mismatched else BayesOptimal(spec).steps()
    return (*scalar_problems(Writer(spec)), *General(spec).steps(), *optimal)


def derive(spec: Spec) -> tuple[Step, ...]:
    return _derive(spec.structure)
