"""Names for the parts of formulas that are repeated, or that would not fit on a line."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from sympy import Add, Dummy, Expr, Function, Mul, Piecewise, Symbol, exp, log, preorder_traversal
from sympy.core.function import AppliedUndef

from symbolic.printing.marks import Mark, Mean
from symbolic.printing.ordering import INTEGRALS, is_short_exponent

# A part that is repeated within one formula needs this many operations to be named. A shorter one reads better in full.
_MIN_OPERATIONS_WITHIN_FORMULA = 4
# A name saves less when its part recurs only from one formula to the next, so such a part must be longer.
_MIN_OPERATIONS_ACROSS_FORMULAS = 6
# This letter names the argument of a function.
_ARGUMENT = "X"
# This letter names a sum in a denominator, under a root or in a logarithm.
_DENOMINATOR = "D"
# This letter names a part of a term that would not fit on a line.
_LONG_PART = "W"

# An equation is a chain of equal sides.
Equation = tuple[Expr, ...]


class Abbreviations:
    """The abbreviations of a whole document, so that each name has one meaning throughout."""

    def __init__(self) -> None:
        # The keys are the parts written out in full, with no abbreviation inside them.
        self._names: dict[Expr, Dummy] = {}
        self._expansions: dict[Dummy, Expr] = {}

    def _name(self, part: Expr, letter: str) -> Dummy:
        expanded = part.xreplace(self._expansions)
        if expanded not in self._names:
            self._names[expanded] = Dummy(letter)
            self._expansions[self._names[expanded]] = expanded
        return self._names[expanded]

    def numbered(self) -> dict[Expr, Expr]:
        """The symbols to print once all abbreviations are known: X if there is only one, and otherwise X₁, X₂, …."""
        totals, seen, final = Counter(name.name for name in self._expansions), Counter[str](), {}
        for name in self._expansions:
            seen[name.name] += 1
            final[name] = Symbol(f"{name.name}_{seen[name.name]}" if totals[name.name] > 1 else name.name)
        return final

    def shortened(
        self, equations: Sequence[Equation], fits: Callable[[Expr], bool]
    ) -> tuple[list[Equation], list[Equation]]:
        """The equations with names put in, and the definitions of those names."""
        rewritten = list(equations)
        while (choice := _most_repeated(rewritten)) or (choice := _too_long(rewritten, fits)):
            part, letter = choice
            name = self._name(part, letter)
            rewritten = [(left, *(_replaced(side, part, name) for side in rest)) for left, *rest in rewritten]
            rewritten.append((name, part))
        order = list(self._expansions)
        definitions = sorted(rewritten[len(equations) :], key=lambda definition: order.index(definition[0]))
        return rewritten[: len(equations)], definitions


def _replaced(expression: Expr, part: Expr, name: Expr) -> Expr:
    opposite = {argument: -name for argument in _arguments(expression) if _are_opposite(argument, part)}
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
    """The longest repeated part, and its letter. Arguments come first, as naming one often leaves nothing to name."""
    for parts_of, letter in ((_arguments, _ARGUMENT), (_denominators, _DENOMINATOR)):
        counts: list[Counter[Expr]] = []
        parts: list[Expr] = []
        for _, *sides in equations:
            counts.append(Counter())
            for part in (part for side in sides for part in parts_of(side)):
                if part.count_ops() >= _MIN_OPERATIONS_WITHIN_FORMULA and not part.has(Mark, Mean, *INTEGRALS):
                    known = next(
                        (
                            earlier
                            for earlier in parts
                            if earlier == part or (letter == _ARGUMENT and _are_opposite(earlier, part))
                        ),
                        part,
                    )
                    if known not in parts:
                        parts.append(part)
                    counts[-1][known] += 1
        repeated = [
            part
            for part in parts
            if any(counter[part] > 1 for counter in counts)
            or (
                letter == _ARGUMENT
                and part.count_ops() >= _MIN_OPERATIONS_ACROSS_FORMULAS
                and sum(counter[part] for counter in counts) > 1
            )
        ]
        if repeated:
            return max(repeated, key=lambda part: part.count_ops()), letter
    return None


def _too_long(equations: Sequence[Equation], fits: Callable[[Expr], bool]) -> tuple[Expr, str] | None:
    """A part to name in a term that does not fit on a line, preferably its longest sum. Lines break between terms."""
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
