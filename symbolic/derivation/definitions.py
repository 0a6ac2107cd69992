"""The first step of a derivation: the model, and what its symbols mean."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

from sympy import Abs, Add, And, Expr, Function, Heaviside, Piecewise, S, Symbol, Tuple, exp, factorial, sqrt
from sympy.logic.boolalg import Boolean

from symbolic.algebra.code_printing import DiracDelta
from symbolic.algebra.gaussian import GaussianAverage
from symbolic.algebra.pieces import Piece
from symbolic.algebra.symbols import RANK, lam, u, x, y, z
from symbolic.derivation.writer import Writer, chain
from symbolic.models.channels import Channel
from symbolic.models.priors import Prior
from symbolic.models.spec import Spec
from symbolic.printing.latex import as_latex
from symbolic.printing.marks import Given, Mark, over
from symbolic.printing.names import latex_name
from symbolic.printing.polishing import polished
from symbolic.printing.steps import Formula, Line, Step, in_words, line

# The signal is displayed as ζ. A channel's definition calls it z, which a derivation uses for the Gaussian variable.
SIGNAL = Symbol("zeta", real=True)
# A product of more components than this is written with Π, to keep the line short.
_WRITTEN_FACTORS = 4


def inside(variable: Symbol, low: Expr, high: Expr) -> Boolean:
    return And(*(bound for bound, end in ((variable > low, low), (variable < high, high)) if not end.is_infinite))


def _density(atoms: Iterable[tuple[Expr, Expr]], pieces: Iterable[Piece]) -> Expr:
    spikes = (weight * DiracDelta(x - place) for place, weight in atoms)
    return Add(*spikes, *(Piecewise((piece.formula, inside(x, piece.low, piece.high)), (0, True)) for piece in pieces))


def _joined(pieces: Sequence[Piece]) -> list[Piece]:
    """The pieces, with each one on x > 0 and its mirror image merged into one formula in |x|."""
    merged = list(pieces)
    for piece in (candidate for candidate in pieces if candidate.low == 0):
        mirror = Piece(piece.formula.subs(x, -x), -piece.high, piece.low)
        if mirror in merged:
            merged.remove(mirror)
            merged[merged.index(piece)] = Piece(piece.formula.subs(x, Abs(x)), mirror.low, piece.high)
    return merged


def _distribution(name: str, left: Expr, prior: Prior) -> Formula:
    atoms, pieces = prior.measure.atoms, prior.measure.pieces
    return chain(name, left, _density(atoms, pieces), polished(_density(atoms, _joined(pieces))))


def is_mirrored(channel: Channel) -> bool:
    """Whether y = ±1, with P(y | z) = P(+1 | yz)."""
    measures = {output.value: output.measure for output in channel.outputs}
    if set(measures) != {1, -1}:
        return False
    differences: dict[tuple[Expr, Expr], Expr] = defaultdict(lambda: S.Zero)
    for sign, measure in ((1, measures[1]), (-1, measures[-1].reflected())):
        for piece in measure.pieces:
            differences[piece.low, piece.high] += sign * piece.formula
    return all(gap.rewrite(exp).together().as_numer_denom()[0].expand() == 0 for gap in differences.values())


def _density_or_poisson(channel: Channel, name: str, p_out: Function) -> Formula:
    if channel.density is not None:
        formula = Piecewise((channel.density.formula, inside(y, *channel.density.ends)), (0, True))
        shown = polished(formula)
    else:
        assert channel.rate is not None
        formula = shown = channel.rate**y * exp(-channel.rate) / factorial(y)
    return Formula(name, p_out(y, z), formula, (p_out(Given(y, SIGNAL)), shown.xreplace({z: SIGNAL})))


def _likelihoods(channel: Channel, tag: str, student: bool = False) -> Iterator[Formula]:
    name = f"student_likelihood{tag}" if student else f"likelihood{tag}"
    p_out = Function(f"P_out{tag}_tilde" if student else f"P_out{tag}")
    if channel.noise is not None:
        noise = _distribution(name, p_out(y, z), channel.noise)
        sides = (p_out(Given(y, SIGNAL)), noise.shown.subs(x, y - SIGNAL))
        yield Formula(name, p_out(y, z), noise.expression.subs(x, y - z), sides)
        return
    if channel.density is not None or channel.rate is not None:
        yield _density_or_poisson(channel, name, p_out)
    noise = sqrt(channel.blur) * u
    if channel.function is not None:
        shown = channel.function.xreplace({z: SIGNAL + noise})
        yield chain(name, y, channel.function.xreplace({z: z + noise}), shown)
    folded = is_mirrored(channel)
    for index, (value, chance) in enumerate(channel.chances):
        shown = chance.xreplace({z: (y if folded else 1) * (SIGNAL + noise)})
        sides = (p_out(Given(y if folded else value, SIGNAL)), GaussianAverage(shown, u) if noise != 0 else shown)
        hidden = folded and value != 1
        yield Formula(f"{name}_{index + 1}", p_out(value, z), chance.xreplace({z: z + noise}), () if hidden else sides)


def _costs(spec: Spec) -> Iterator[Formula]:
    if spec.loss is not None:
        shown = (Function("loss")(y, SIGNAL), spec.loss.xreplace({z: SIGNAL}))
        yield Formula("loss", Function("loss")(y, z), spec.loss, shown)
    if spec.penalty is not None:
        yield chain("penalty", Function("penalty")(x), spec.penalty, spec.penalty)


def _signal(writer: Writer, index: int) -> Line:
    members, several = writer.spec.interactions[index].members, len(writer.spec.species) > 1
    product: Expr = Mark(r"F_{\mu}")
    for species, count in members:
        component = r"x_{j\mu}" + (rf"^{{({species + 1})}}" if several else "")
        if count.is_Integer and count <= _WRITTEN_FACTORS:
            product = Mark(" ".join([product.name, *(component.replace("j", str(j + 1)) for j in range(count))]))
        else:
            product = Mark(rf"{product.name} \prod_{{j=1}}^{{{count}}} {component}")
    return line(Mark(r"\zeta" + writer.superscript(index)), lam / sqrt(RANK) * over(r"\sum_{\mu=1}^{M}", product))


def _observation_counts(writer: Writer) -> str:
    spec = writer.spec
    if len(spec.species) == 1:
        counts = [
            f"${as_latex(spec.degree(k, 0) * RANK)}$ observations of order $p = {k.order}$" for k in spec.interactions
        ]
        return f"Each vector is in {in_words(counts)}.".replace("$p = p$", "$p$")
    shares = in_words([f"${as_latex(species.share)}$" for species in spec.species])
    densities = in_words([f"${as_latex(k.density)}$" for k in spec.interactions])
    return f"The species make up the fractions {shares} of them, and the observations per component number {densities}."


def _legend(letters: Mapping[str, str]) -> str:
    entries = [f"${latex_name(letter)}$ for {re.sub('[^A-Za-z0-9]', ' ', name)}" for name, letter in letters.items()]
    return f" We write {in_words(entries)}." if entries else ""


def model_step(writer: Writer, letters: Mapping[str, str]) -> Step:
    spec, definitions = writer.spec, list[Formula]()
    for index, species in enumerate(spec.species):
        tag = writer.species_tag(index)
        definitions.append(_distribution(f"prior{tag}", Function(f"P{tag}")(x), species.prior))
        if species.student not in (None, species.prior) and spec.penalty is None:
            definitions.append(_distribution(f"student_prior{tag}", Function(f"P{tag}_tilde")(x), species.student))
    for index, interaction in enumerate(spec.interactions):
        definitions += _likelihoods(interaction.channel, writer.tag(index))
        if interaction.student and interaction.student != interaction.channel and spec.loss is None:
            definitions += _likelihoods(interaction.student, writer.tag(index), student=True)
    definitions += _costs(spec)
    shown = Tuple(*(side for formula in definitions for side in formula.sides))
    notes = [
        (any(map(is_mirrored, spec.channels)), "The outputs are $y = \\pm1$."),
        (shown.has(factorial), "The outputs are $y = 0, 1, \\ldots$"),
        (shown.has(Heaviside), "The unit step is $\\theta$."),
        (shown.has(u), "The noise $u$ is a standard Gaussian, and $\\int\\!\\mathcal{D}u$ its average."),
        (spec.loss is not None, "The student gives an observation the weight $e^{-\\mathrm{loss}/T}$."),
        (spec.penalty is not None, "A component has the weight $e^{-\\mathrm{penalty}/T}$."),
        (spec.mismatched, "A tilde marks what the student assumes instead."),
        (
            spec.noiseless,
            "The channel is shown in its limit of infinite $\\lambda$, where $\\lambda = 1$ sets the unit.",
        ),
    ]
    opening = (
        f"There are $N$ vectors of $M$ components $x$, with $N \\gg M \\gg 1$. {_observation_counts(writer)} With "
        "$F_{\\mu}$ either 1 or random of mean 0 and variance 1, the signal that its vectors give an observation is"
    )
    description = "Components follow the prior $P$, and an observation $y$ follows the channel $P_{\\mathrm{out}}$."
    description += "".join(f" {note}" for applies, note in notes if applies) + _legend(letters)
    return Step(
        "The model", (opening, *(_signal(writer, k) for k in range(len(spec.interactions))), description, *definitions)
    )
