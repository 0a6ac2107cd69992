"""The step from a regular graph to classes of vectors. Its terms come from the equations of one observation."""

from collections.abc import Iterator
from dataclasses import replace

from sympy import Add, Expr, Symbol

from symbolic.algebra.symbols import m
from symbolic.averages.calculus import KAPPA
from symbolic.derivation.bayes import BayesOptimal
from symbolic.derivation.general import CHANNEL_AVERAGES
from symbolic.derivation.general_writer import General
from symbolic.derivation.writer import Writer
from symbolic.models.spec import Spec
from symbolic.printing.marks import Mark, over
from symbolic.printing.steps import Formula, Part, Step, line
from symbolic.theory import series
from symbolic.theory.one_observation import MEAN_ALPHA, alpha_symbols, in_moments, one_observation

# These letters index the classes of the vectors in one observation.
_LETTERS = "abcdefgh"


class _ByClass(Writer):
    """The vectors of one observation share their prior, and are told apart by a letter."""

    def species_tag(self, index: int) -> str:
        return ""

    def of_species(self, symbol: Symbol, index: int) -> Symbol:
        return Symbol(f"{symbol.name}_{_LETTERS[index]}", **symbol.assumptions0)


class _OptimalByClass(_ByClass, BayesOptimal):
    pass


class _GeneralByClass(_ByClass, General):
    pass


def _writer(observation: Spec) -> Writer:
    if not observation.mismatched:
        return _OptimalByClass(observation)
    writer = _GeneralByClass(observation)
    # The earlier steps have shown what these names mean.
    for name, polynomial in {**CHANNEL_AVERAGES, "Phi_out": KAPPA[0]}.items():
        list(writer.of_channels(name, polynomial))
    list(writer.of_priors("Phi_in", KAPPA[0]))
    return writer


def _averaged(letters: str, term: Expr) -> Expr:
    chances = " ".join(rf"\pi_{letter}" for letter in letters)
    return over(rf"\sum_{{{','.join(letters)}}} {chances}", term)


def _equations(writer: Writer, alphas: list[Expr], letters: str) -> Iterator[Formula]:
    system = writer.equations
    for (name, unknown), image in zip(system.conjugates[0].items(), system.image, strict=False):
        term = writer.formula(f"term_of_{name}", left := writer.plain[unknown], (image / alphas[0]).expand(deep=False))
        yield replace(term, sides=(left, Mark(r"\alpha_a") * _averaged(letters[1:], term.shown)))
    if not writer.spec.mismatched:
        overlap = system.overlaps[0][m]
        yield writer.formula("m", writer.plain[overlap], system.overlap_values[overlap])


def _free_entropy(writer: Writer, alphas: list[Expr], letters: str) -> Expr:
    whole = writer.equations.free_entropy
    of_a_vector = whole.coeff(1 / alphas[0])
    shown = [writer.formula("", Symbol("f"), term).shown for term in (of_a_vector, whole.as_independent(*alphas)[0])]
    return Add(
        over(r"\sum_{a} w_a", shown[0]),
        MEAN_ALPHA / len(letters) * _averaged(letters, shown[1]),
        evaluate=False,
    )


def classes_step(spec: Spec, has_series: bool) -> Step:
    observation = one_observation(spec)
    writer, alphas, letters = _writer(observation), alpha_symbols(observation), _LETTERS[: len(observation.species)]
    parts: list[Part] = [
        "Now a share $w_a$ of the vectors is in $\\alpha_a M$ observations each. A given vector of an observation is "
        "then of class $a$ with the chance",
        line(Mark(r"\pi_a"), Mark(r"w_a \alpha_a") / MEAN_ALPHA),
        "Each class is a species, and each choice of classes for one observation is an interaction. The steps above "
        "go through for each, with the same averages of the prior and the channel, and add up to",
        line(-Symbol("f"), _free_entropy(writer, alphas, letters)),
        "Stationarity gives, for each class,",
        *_equations(writer, alphas, letters),
    ]
    if spec.mismatched:
        parts.append("Its overlaps follow from its conjugates as above.")
    elif has_series and series.has_paramagnet(spec) and (slope := series.slope_at_zero(spec)) is not None:
        parts += [
            "At $m = 0$ a class responds to the mean overlap of its partners. So the matrix of slopes has rank 1, and "
            "that solution is stable while its trace $J_0$ is below 1.",
            Formula("slope_at_zero", Symbol("J_0"), slope, (Symbol("J_0"), in_moments(slope, spec))),
        ]
    return Step("Uneven degrees", tuple(parts))
