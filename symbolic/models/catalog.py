"""The named priors and channels. Each is only a definition: nothing else knows them by name."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from sympy import Abs, Expr, Heaviside, Max, S, Symbol, exp, log, sign, sqrt

from symbolic.algebra.symbols import w, x, y, z
from symbolic.models.channels import Channel
from symbolic.models.parameters import Parameter
from symbolic.models.priors import Prior


class Entry(NamedTuple):
    about: str
    build: Callable[..., Any]
    parameters: tuple[Parameter, ...] = ()


RHO = Parameter("rho", high=S.One, closed=(False, True))
VARIANCE = Parameter("variance", S.One, implicit=True)
FLIP = Parameter("flip", S.Zero, high=S.Half, closed=(True, True), implicit=True)
WIDTH = Parameter("width", S.One, implicit=True)
NOISE = replace(VARIANCE, name="noise", value=S.Zero, closed=(True, False))


def _gauss_bernoulli(rho: Symbol) -> Prior:
    return Prior.mixture([(Prior.discrete({0: 1}), 1 - rho), (Prior.density(exp(-rho * x**2 / 2)), rho)])


def ratings(cuts: list[Expr], noise: Expr) -> Channel:
    """y = 1, 2, …: one more than the number of cuts below the signal, after Gaussian noise."""
    return Channel.deterministic(1 + sum(Heaviside(z - cut) for cut in cuts), noise)


PRIORS = {
    "ising": Entry("±1 with equal weight", lambda: Prior.discrete({-1: 1, 1: 1})),
    "gaussian": Entry("Gaussian", lambda variance: Prior.density(exp(-(x**2) / (2 * variance))), (VARIANCE,)),
    "sparse-ising": Entry(
        "±1/√rho with probability rho, else 0",
        lambda rho: Prior.discrete({-1 / sqrt(rho): rho / 2, 0: 1 - rho, 1 / sqrt(rho): rho / 2}),
        (RHO,),
    ),
    "gauss-bernoulli": Entry("Gaussian of variance 1/rho with probability rho, else 0", _gauss_bernoulli, (RHO,)),
    "uniform": Entry("flat on (-√3, √3)", lambda: Prior.density(1, -sqrt(3), sqrt(3))),
    "laplace": Entry("density ∝ exp(-√2|x|)", lambda: Prior.density(exp(-sqrt(2) * Abs(x)))),
}

CHANNELS = {
    "gaussian": Entry(
        "z plus Gaussian noise", lambda variance: Channel.additive(exp(-(w**2) / (2 * variance))), (VARIANCE,)
    ),
    "sign": Entry(
        "the sign of z, flipped with probability flip",
        lambda flip: Channel.binary(flip + (1 - 2 * flip) * Heaviside(z)),
        (FLIP,),
    ),
    "probit": Entry(
        "the sign of z plus Gaussian noise",
        lambda variance: Channel.deterministic(sign(z), variance),
        (VARIANCE,),
    ),
    "logistic": Entry("+1 with probability 1/(1 + exp(-z)), else -1", lambda: Channel.binary(1 / (1 + exp(-z)))),
    "laplace": Entry(
        "z plus Laplace noise",
        lambda variance: Channel.additive(exp(-sqrt(2 / variance) * Abs(w))),
        (VARIANCE,),
    ),
    "abs": Entry("|z|", lambda: Channel.deterministic(Abs(z))),
    "relu": Entry("max(z, 0)", lambda: Channel.deterministic(Max(z, 0))),
    "door": Entry("+1 if |z| > width, else -1", lambda width: Channel.deterministic(sign(Abs(z) - width)), (WIDTH,)),
}

STRENGTH = Parameter("g", closed=(True, False))
LOSSES = {
    "square": Entry("(y - z)²/2", lambda: (y - z) ** 2 / 2),
    "logistic": Entry("ln(1 + exp(-yz))", lambda: log(1 + exp(-y * z))),
    "hinge": Entry("max(1 - yz, 0)", lambda: Max(1 - y * z, 0)),
    "huber": Entry(
        "square up to |y - z| = d, and linear beyond",
        lambda d: ((y - z) ** 2 - Max(y - z - d, 0) ** 2 - Max(z - y - d, 0) ** 2) / 2,
        (Parameter("d", S.One, implicit=True),),
    ),
}

PENALTIES = {
    "ridge": Entry("g x²/2", lambda g: g * x**2 / 2, (STRENGTH,)),
    "lasso": Entry("g |x|", lambda g: g * Abs(x), (STRENGTH,)),
    "none": Entry("0", lambda: S.Zero),
}

PRIOR_FORMS = {
    "discrete": "discrete(-1/2:4/5, 2:1/5): value:weight pairs",
    "density": "density(exp(-x^4), -inf, inf): a density in x, up to a factor, and its support",
    "mixture": "mixture(0:0.7, laplace:0.3): prior:weight pairs, a number standing for an atom",
}

CHANNEL_FORMS = {
    "additive": "additive(exp(-w^4)): z plus noise with this density in w, up to a factor",
    "binary": "binary(1/(1+exp(-z))): the chance of y = +1",
    "discrete": "discrete(0:1/(1+z^2), 1:z^2/(1+z^2)): output:chance pairs",
    "ratings": "ratings(-1, 0, 1, noise=0.5): z plus Gaussian noise of that variance, cut at thresholds",
    "deterministic": "deterministic(min(max(z, -1), 1)): y as a function of z",
    "likelihood": "likelihood(exp(-(y-tanh(z))^2/2)): a density of y given z, up to a factor",
    "poisson": "poisson(ln(1+exp(z))): counts, with this rate",
}
