"""The replica-symmetric steps at n → 0: the free energy, the saddle point and the de Almeida-Thouless condition."""

from sympy import Add, Derivative, Expr, Function, Matrix, Symbol

from symbolic.algebra.symbols import lam, n, q
from symbolic.ansatz.replicas import conjugate_response
from symbolic.averages.calculus import KAPPA, TEACHER
from symbolic.averages.weak_signal import density_at_kinks
from symbolic.derivation.general_writer import General
from symbolic.derivation.writer import explicit, prior_mean
from symbolic.models.spec import Spec
from symbolic.printing.marks import Call, over, primed
from symbolic.printing.steps import Formula, Step

CHANNEL_AVERAGES = {"m_hat": TEACHER[1] * KAPPA[1], "q_hat": KAPPA[1] ** 2, "chi": -KAPPA[2]}
_KINK_SURVIVES = (
    "One term of higher order is left. At a kink of the loss $\\partial_\\omega g_{\\mathrm{out}} = -1/V$ on a "
    "stretch of length proportional to $V$, so the mean of its square grows as $1/\\lambda^2$ and enters the replicon."
)


def limit_step(writer: General) -> Step:
    spec = writer.spec
    terms = [species.share * Function(f"S{writer.species_tag(i)}")(n) for i, species in enumerate(spec.species)]
    terms += [part.density * Function(f"I{writer.tag(k)}")(n) for k, part in enumerate(spec.interactions)]
    limit = over(r"\lim_{n \to 0}", Add(*terms) / n)
    general = [] if spec.minimizes else [limit]
    slopes = [*writer.of_priors("Phi_in", KAPPA[0]), *writer.of_channels("Phi_out", KAPPA[0])]
    return Step(
        "The limit of no replicas",
        (
            "Both terms vanish at $n = 0$, where the slope of $\\ln\\langle{}Z^n\\rangle$ is $\\langle\\ln Z\\rangle$:",
            *slopes,
            "Weighted by the numbers of components and of observations, they give the replica-symmetric free energy "
            "$f$ per component.",
            writer.formula("rs_free_entropy", -Symbol("f"), writer.equations.free_entropy, *general),
        ),
    )


def _has_a_kink(spec: Spec) -> bool:
    return spec.minimizes and any(density_at_kinks(k.channel, k.student) != 0 for k in spec.interactions)


def low_rank_step(writer: General) -> Step:
    terms = []
    for index, averages in enumerate(writer.equations.channels):
        tag, signals = writer.tag(index), map(writer.shown, averages.coordinates)
        slopes = (averages.differentiate(KAPPA[0], k) for k in range(len(averages.coordinates)))
        names = {polynomial: Symbol(name + tag) for name, polynomial in CHANNEL_AVERAGES.items()}
        names[KAPPA[2]] = -Symbol("chi" + tag)
        first_order = Add(*(signal * slope.xreplace(names) for signal, slope in zip(signals, slopes, strict=True)))
        left = over(r"\lim_{n \to 0}", Function(f"I{tag}")(n) / (n * lam**2))
        terms.append(Formula(f"low_rank{tag}", Symbol(f"Phi_out{tag}"), first_order, (left, first_order)))
    return Step(
        "The low-rank limit",
        (
            "Let $\\alpha \\to \\infty$ at fixed $\\mathrm{snr} = \\alpha\\lambda^2$. The signals are then small, and "
            "only the first order in their covariances is left. Its coefficients $\\hat{m}$, $\\hat{q}$ and "
            "$\\chi$ are the averages defined below, taken at $\\omega = V = 0$. Less a constant,",
            *terms,
            "From here on a channel's terms are in units of $\\lambda^2$, and those of higher order are 0. A "
            "Bayes-optimal student's three coefficients are equal, and are the Fisher information at no signal.",
            *([_KINK_SURVIVES] if _has_a_kink(writer.spec) else []),
        ),
    )


def saddle_point_step(writer: General) -> Step:
    system, overlaps = writer.equations, []
    for index, averages in enumerate(system.priors):
        for dummy in system.overlaps[index].values():
            polynomial, left = system.overlap_values[dummy].xreplace(averages.polynomials), writer.plain[dummy]
            general = prior_mean(polynomial, writer.species_tag(index))
            overlaps.append(explicit(f"rs_{left.name}", left, writer.prior(index, polynomial), general))
    hats = [
        formula for name, polynomial in CHANNEL_AVERAGES.items() for formula in writer.of_channels(name, polynomial)
    ]
    lefts = [writer.plain[unknown] for unknown in system.unknowns]
    conjugates = [
        writer.formula(f"rs_{left.name}", left, entry) for left, entry in zip(lefts, system.image, strict=True)
    ]
    return Step(
        "The saddle-point equations",
        (
            "Set each derivative of $f$ to zero. Gaussian integration by parts removes the factors of $z$ that come "
            "down, and the heat equation turns derivatives in $A$ and $V$ into derivatives in the fields. Varying the "
            "conjugates gives",
            *overlaps,
            "Varying the overlaps brings in three averages of the channel. In the first, $g_0$ is the teacher's own "
            "output function at $\\omega_0$ and $V_0$.",
            *hats,
            "In terms of these,",
            *conjugates,
        ),
    )


def _with_primes(expression: Expr) -> Expr:
    return expression.replace(
        lambda node: isinstance(node, Derivative) and len(node.expr.args) == 1,
        lambda node: Call(primed(node.expr.func.__name__, node.derivative_count), *node.expr.args),
    )


def _replicon_in_general(writer: General) -> list[Expr]:
    """The matrix of symbolic.ansatz.equations, before any covariance is put in."""
    shared, matrix = writer.of_each(q), Matrix.zeros(len(writer.spec.species))
    for index, interaction in enumerate(writer.spec.interactions):
        covariance, score, response = (name + writer.tag(index) for name in ("C", "q_hat", "E_out"))
        change = conjugate_response(Function(covariance)(*shared), shared, Symbol(score), Symbol(response))
        matrix += interaction.density * change.applyfunc(_with_primes)
    weights = [Symbol(f"E_in{writer.species_tag(i)}") / species.share for i, species in enumerate(writer.spec.species)]
    return list(Matrix.diag(*weights) * matrix)


def replicon_step(writer: General) -> Step:
    squares = [*writer.of_priors("E_in", KAPPA[2] ** 2), *writer.of_channels("E_out", KAPPA[2] ** 2)]
    entries = zip(writer.pairs(), writer.equations.replicon, _replicon_in_general(writer), strict=True)
    replicon = [
        writer.formula(f"replicon{tag}", Symbol(f"Lambda{tag}"), entry, general) for tag, entry, general in entries
    ]
    condition = "its largest eigenvalue is below 1." if len(replicon) > 1 else "$\\Lambda < 1$."
    return Step(
        "Stability of replica symmetry",
        (
            "Perturb the overlaps between students so that each row of the change sums to zero. An overlap responds "
            "through the average of $x_a x_b x_a x_b - 2 x_a x_b x_a x_c + x_a x_b x_c x_d$ over four students, which "
            "is a squared variance. The channel has its counterpart:",
            *squares,
            "With $C$ the covariance of two students' signals, one pass through the equations multiplies the "
            f"perturbation by the replicon $\\Lambda$. Replica symmetry is stable while {condition}",
            *replicon,
        ),
    )
