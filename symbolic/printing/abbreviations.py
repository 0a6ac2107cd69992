"""Names for the parts of formulas that are repeated, or that would not fit on a line."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from sympy import Add, Dummy, Expr, Function, Mul, Piecewise, Symbol, exp, log, preorder_traversal
from sympy.core.function import AppliedUndef

from symbolic.printing.marks import Mark, Mean
from symbolic.printing.ordering import INTEGRALS, is_short_exponent

# The operations that a part must have to be worth a name: if it is repeated within one formula, and if only
# from one formula to the next.
_WITHIN_A_FORMULA, _ACROSS_FORMULAS = 4, 6
# The letters of arguments, of sums in denominators, and of parts that are named only for their length.
_ARGUMENT, _DENOMINATOR, _LONG_PART = "X", "D", "W"

# A chain of equal sides.
Equation = tuple[Expr, ...]


class Abbreviations:
    """One for a whole document, so that a name has one meaning in all of it."""

    def __init__(self) -> None:
        # By the part itself, free of other names.
        self._names: dict[Expr, Dummy] = {}
        self._whole: dict[Dummy, Expr] = {}

    def _name(self, part: Expr, letter: str) -> Dummy:
        whole = part.xreplace(self._whole)
        if whole not in self._names:
            self._names[whole] = Dummy(letter)
            self._whole[self._names[whole]] = whole
        return self._names[whole]

    def numbered(self) -> dict[Expr, Expr]:
        """The symbols to print, once all are known: X if it is the only one, and else X₁, X₂, …."""
        totals, seen, final = Counter(name.name for name in self._whole), Counter[str](), {}
        for name in self._whole:
            seen[name.name] += 1
            final[name] = Symbol(f"{name.name}_{seen[name.name]}" if totals[name.name] > 1 else name.name)
        return final

    def shortened(
        self, equations: Sequence[Equation], fits: Callable[[Expr], bool]
    ) -> tuple[list[Equation], list[Equation]]:
        """The equations with names put in, and the definitions of those names."""
        found = list(equations)
        while (choice := _most_repeated(found)) or (choice := _too_long(found, fits)):
            part, letter = choice
            name = self._name(part, letter)
            found = [(left, *(_replaced(side, part, name) for side in rest)) for left, *rest in found] + [(name, part)]
        order = list(self._whole)
        return found[: len(equations)], sorted(found[len(equations) :], key=lambda own: order.index(own[0]))


def _replaced(expression: Expr, part: Expr, name: Expr) -> Expr:
    opposite = {own: -name for own in _arguments(expression) if _are_opposite(own, part)}
    return expression.xreplace({**opposite, part: name})


def _are_opposite(first: Expr, second: Expr) -> bool:
    return (
        first.free_symbols == second.free_symbols and (first + second).expand(multinomial=False, power_exp=False) == 0
    )


def _arguments(expression: Expr) -> Iterator[Expr]:
    for node in preorder_traversal(expression):
        is_superscript = isinstance(node, exp) and is_short_exponent(node.args[0])
        if isinstance(node, Function) and not isinstance(node, AppliedUndef | Piecewise | log) and not is_superscript:
            yield node.args[0]


def _denominators(expression: Expr) -> Iterator[Expr]:
    for node in preorder_traversal(expression):
        if node.is_Pow and node.base.is_Add and (node.exp.is_negative or not node.exp.is_Integer):
            yield node.base
        elif isinstance(node, log):
            yield from (factor for factor in Mul.make_args(node.args[0]) if factor.is_Add)


def _most_repeated(equations: Sequence[Equation]) -> tuple[Expr, str] | None:
    """Arguments first, as naming one often leaves nothing else to name."""
    for parts_of, letter in ((_arguments, _ARGUMENT), (_denominators, _DENOMINATOR)):
        counts: list[Counter[Expr]] = []
        parts: list[Expr] = []
        for _, *sides in equations:
            counts.append(Counter())
            for part in (part for side in sides for part in parts_of(side)):
                if part.count_ops() >= _WITHIN_A_FORMULA and not part.has(Mark, Mean, *INTEGRALS):
                    known = next(
                        (own for own in parts if own == part or (letter == _ARGUMENT and _are_opposite(own, part))),
                        part,
                    )
                    parts += [part] * (known not in parts)
                    counts[-1][known] += 1
        repeated = [
            part
            for part in parts
            if any(own[part] > 1 for own in counts)
            or (letter == _ARGUMENT and part.count_ops() >= _ACROSS_FORMULAS and sum(own[part] for own in counts) > 1)
        ]
        if repeated:
            return max(repeated, key=lambda part: part.count_ops()), letter
    return None


def _too_long(equations: Sequence[Equation], fits: Callable[[Expr], bool]) -> tuple[Expr, str] | None:
    """Lines break between terms, so it is from a term that does not fit that a part is taken: its longest sum."""
    for term in (term for _, *sides in equations for side in sides for term in Add.make_args(side)):
        if not fits(term):
            inside = [
                node
                for node in preorder_traversal(term)
                if isinstance(node, Expr) and node != term and node.count_ops() > 1
            ]
            inside = [node for node in inside if not isinstance(node, Piecewise)]
            if inside:
                sums = [node for node in inside if node.is_Add]
                longest = max(inside, key=lambda node: node.count_ops())
                best = max(sums, key=lambda node: node.count_ops(), default=longest)
                return best if 3 * best.count_ops() > longest.count_ops() else longest, _LONG_PART
    return None
