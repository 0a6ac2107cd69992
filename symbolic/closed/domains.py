"""Conditions on the parameters, reduced where they involve only one."""

from collections.abc import Iterable, Sequence

from sympy import And, Dummy, Expr, Interval, Mul, Or, S, Set, Symbol, Union, false, solveset, true
from sympy.core.relational import Relational
from sympy.logic.boolalg import Boolean

from symbolic.algebra.tidying import natural
from symbolic.models.parameters import Parameter
from symbolic.models.spec import is_alpha


def interval(parameter: Parameter) -> Set:
    return Interval.open(parameter.low, parameter.high)


def deciding_part(expression: Expr) -> Expr:
    """A simpler expression with the same sign: positive factors and even powers are dropped."""
    kept = []
    for factor in Mul.make_args(expression.factor()):
        base, exponent = factor.as_base_exp()
        if factor.is_negative:
            kept.append(S.NegativeOne)
        elif not (factor.is_positive or exponent.is_even):
            kept.append(base if exponent.is_odd else factor)
    return Mul(*kept)


def where_true(relation: Relational, parameter: Parameter) -> Set | None:
    """The part of the parameter's domain in which a relation in it alone holds."""
    stand_in = Dummy(real=True)
    try:
        solutions = solveset(relation.xreplace({parameter.symbol: stand_in}), stand_in, interval(parameter))
    except (NotImplementedError, ValueError, TypeError):
        return None
    return (
        solutions if solutions is S.EmptySet or all(isinstance(part, Interval) for part in _parts(solutions)) else None
    )


def _parts(subset: Set) -> tuple[Set, ...]:
    return subset.args if isinstance(subset, Union) else (subset,)


def all_positive(expressions: Iterable[Expr], parameters: Sequence[Parameter]) -> Boolean:
    """The condition that every expression is positive, without what the parameters' domains already imply."""
    by_symbol = {parameter.symbol: parameter for parameter in parameters}
    allowed: dict[Symbol, Set] = {}
    rest = []
    for expression in expressions:
        relation = deciding_part(expression) > 0
        symbol = next(iter(relation.free_symbols)) if len(relation.free_symbols) == 1 else None
        subset = where_true(relation, by_symbol[symbol]) if symbol in by_symbol else None
        if subset is None:
            rest.append(_isolated(relation, parameters))
        else:
            allowed[symbol] = allowed.get(symbol, S.Reals) & subset
    return And(*rest, *(_as_condition(subset, by_symbol[symbol]) for symbol, subset in allowed.items()))


def _as_condition(subset: Set, parameter: Parameter) -> Boolean:
    if subset is S.EmptySet:
        return false
    symbol = parameter.symbol
    return Or(
        *(
            And(
                true if part.start == parameter.low else symbol > part.start,
                true if part.end == parameter.high else symbol < part.end,
            )
            for part in _parts(subset)
        )
    )


def _isolated(relation: Boolean, parameters: Sequence[Parameter]) -> Boolean:
    """The relation solved for an α, if it is linear in that α with a slope of known sign."""
    for parameter in reversed([p for p in parameters if is_alpha(p) and relation.has(p.symbol)]):
        symbol, slope = parameter.symbol, relation.lhs.diff(parameter.symbol).factor()
        if not slope.has(symbol) and slope != 0 and (side := deciding_part(slope)).is_number:
            bound = natural((-relation.lhs.subs(symbol, 0) / slope).factor())
            return symbol > bound if side > 0 else symbol < bound
    return relation


def ranges(condition: Boolean, parameters: Sequence[Parameter]) -> dict[Symbol, Set]:
    """For each parameter, a set that contains its value wherever the condition holds."""
    allowed = {parameter.symbol: interval(parameter) for parameter in parameters}
    for relation in And.make_args(condition):
        for parameter in parameters:
            if isinstance(relation, Relational) and relation.free_symbols == {parameter.symbol}:
                subset = where_true(relation, parameter)
                allowed[parameter.symbol] &= S.Reals if subset is None else subset
    return allowed
