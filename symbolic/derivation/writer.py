"""Writing derived equations in plain symbols: first in general, and then for the model if that can be read."""

from sympy import Add, Expr, Function, Mul, Pow, S, Symbol, log

from symbolic.algebra.symbols import lam, lam2, n, x_star
from symbolic.algebra.tidying import tidy
from symbolic.ansatz.replicas import REPLICATED
from symbolic.ansatz.selection import equations
from symbolic.averages.average_symbols import Averages
from symbolic.averages.calculus import KAPPA, TEACHER
from symbolic.averages.weak_signal import WeakAverages
from symbolic.models.spec import Spec
from symbolic.printing.marks import Mark, Mean, named
from symbolic.printing.names import latex_name
from symbolic.printing.ordering import INTEGRALS
from symbolic.printing.polishing import polished, size
from symbolic.printing.steps import Formula

# A formula of more distinct parts than this takes over three lines, so only its general form is shown.
READABLE = 36
# A formula with several averages has a lower limit, because each of them repeats the same Z.
_READABLE_AVERAGES = 26
# A formula of this size fits in one line beside other terms.
BRIEF = 20


def if_readable(expression: Expr, beside: Expr = S.One, limit: int = READABLE) -> tuple[Expr, ...]:
    """Its polished form, unless that is long, or only writes out again what already has a name."""
    limit = min(limit, _READABLE_AVERAGES) if len(expression.atoms(*INTEGRALS)) > 1 else limit
    # Polishing seldom removes more than half, and takes long on what is much larger.
    if size(expression) > 2 * limit or _repeats_names(expression):
        return ()
    shown = polished(expression, beside)
    return (shown,) if size(shown) <= limit else ()


def _repeats_names(expression: Expr) -> bool:
    """Whether a Z with an integral is in a logarithm or a denominator, or an integrand spells out (ln Z)'."""
    inner = [logarithm.args[0] for logarithm in expression.atoms(log)]
    inner += [power.base for power in expression.atoms(Pow) if not power.exp.is_positive]
    factors = [
        factor.as_base_exp() for whole in expression.atoms(*INTEGRALS) for factor in Mul.make_args(whole.args[0])
    ]
    spread = [base for base, count in factors if base.is_Add and count.is_positive]
    return any(part.has(*INTEGRALS) and part.free_symbols for part in inner) or any(
        sum(bool(term.atoms(Function)) for term in total.args) > 1 for total in spread
    )


def chain(name: str, left: Expr, expression: Expr, *sides: Expr) -> Formula:
    """A formula displayed as left = sides, without those that repeat one another."""
    return Formula(name, left, expression, tuple(dict.fromkeys((left, *sides))))


def explicit(name: str, left: Expr, expression: Expr, *general: Expr) -> Formula:
    return chain(name, left, expression, *general, *if_readable(expression))


def subscript(letter: str, tag: str) -> Symbol:
    return Mark(letter + tag.replace("_", ","))


def prior_mean(polynomial: Expr, tag: str) -> Expr:
    """An average of symbolic.averages.calculus in angle brackets."""
    partition, mean, variance = (named(name + tag) for name in ("Z_in", "f_in", "v_in"))
    names = {REPLICATED: partition**n, KAPPA[0]: log(partition), KAPPA[1]: mean, KAPPA[2]: variance}
    return Mean(polynomial.xreplace({**names, TEACHER[1]: x_star, TEACHER[2]: x_star**2}), subscript("x", tag))


def score_slope(tag: str) -> Expr:
    return Mark(rf"\partial_{{\omega}} {latex_name('g_out' + tag)}")


def channel_mean(polynomial: Expr, tag: str) -> Expr:
    partition, score, teacher = (named(name + tag) for name in ("Z_out", "g_out", "g_0"))
    names = {REPLICATED: partition**n, KAPPA[0]: log(partition), KAPPA[1]: score, KAPPA[2]: score_slope(tag)}
    number, rest = polynomial.as_coeff_Mul()
    return number * Mean(rest.xreplace({**names, TEACHER[1]: teacher}), subscript("y", tag))


class Writer:
    """Writes one set of equations in plain symbols, keeping each name it introduces with its meaning."""

    def __init__(self, spec: Spec) -> None:
        self.spec, self.equations = spec, equations(spec)
        self.strength = S.One if spec.low_rank else lam
        self.plain: dict[Expr, Expr] = {lam2: self.strength**2}
        for index, (conjugates, overlaps) in enumerate(
            zip(self.equations.conjugates, self.equations.overlaps, strict=True)
        ):
            self.plain.update(
                {dummy: self.of_species(symbol, index) for symbol, dummy in {**conjugates, **overlaps}.items()}
            )
        self.names: dict[Expr, Expr] = {}
        self.meanings: dict[Expr, Expr] = {}

    def species_tag(self, index: int) -> str:
        return f"_{index + 1}" if len(self.spec.species) > 1 else ""

    def tag(self, index: int) -> str:
        return f"_{index + 1}" if len(self.spec.interactions) > 1 else ""

    def superscript(self, index: int) -> str:
        """The superscript that marks an interaction, for a symbol whose subscript is a replica index."""
        return f"^{{({index + 1})}}" if self.tag(index) else ""

    def pairs(self) -> list[str]:
        """The tags of a matrix over the species, row by row."""
        numbers = range(1, len(self.spec.species) + 1)
        return [f"_{i}{j}" for i in numbers for j in numbers] if len(numbers) > 1 else [""]

    def of_species(self, symbol: Symbol, index: int) -> Symbol:
        return Symbol(symbol.name + self.species_tag(index), **symbol.assumptions0)

    def of_each(self, symbol: Symbol) -> list[Symbol]:
        return [self.of_species(symbol, index) for index in range(len(self.spec.species))]

    def define(self, averages: Averages, polynomial: Expr, name: Expr, meaning: Expr, factor: Expr = S.One) -> None:
        """From now on `name` is written for factor·E[polynomial]."""
        number, symbol = averages(polynomial).as_coeff_Mul()
        self.names[symbol], self.meanings[name] = name / (number * factor), meaning

    def shown(self, expression: Expr) -> Expr:
        for averages in (*self.equations.priors, *self.equations.channels):
            sums = {
                symbol: P for symbol, P in list(averages.polynomials.items()) if P.is_Add and expression.has(symbol)
            }
            expression = expression.xreplace({symbol: Add(*map(averages, P.args)) for symbol, P in sums.items()})
        return expression.xreplace(self.names).xreplace(self.plain)

    def in_the_limit(self, index: int, polynomial: Expr) -> Expr | None:
        """A channel's average at low rank; None for any other model."""
        averages = self.equations.channels[index]
        return self.shown(averages.limit(polynomial)) if isinstance(averages, WeakAverages) else None

    def formula(self, name: str, left: Expr, expression: Expr, *general: Expr) -> Formula:
        """An expression of the equations, displayed in the names defined so far."""
        shown = Add(*(tidy(term) for term in Add.make_args(self.shown(expression))))
        return chain(name, left, shown.xreplace(self.meanings), *general, polished(shown))
