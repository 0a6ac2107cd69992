"""Seeded models that cross the features: prior, channel, shape, student and limit are drawn independently.

A new feature joins by adding an entry to one of the tables, or a case to one of the functions, in this file.
"""

import math
import random
from dataclasses import dataclass, field
from typing import NamedTuple


class Prior(NamedTuple):
    text: str
    # How often it is drawn. What takes long to solve is drawn less often.
    weight: float
    # Infinite for a prior with a density.
    entropy: float = math.inf
    # The prior of -x, if that is another one.
    mirrored: str | None = None


class Channel(NamedTuple):
    text: str
    weight: float
    # How many values y can take.
    labels: float = math.inf
    is_additive: bool = False
    # Whether its Fisher information at z = 0 is finite and not 0, as the low-rank limit needs.
    is_regular: bool = False
    # What a student may assume in its place.
    wrong: tuple[str, ...] = ()


def _entropy(*chances):
    return -sum(chance * math.log(chance) for chance in chances)


PRIORS = (
    Prior("ising", 5, _entropy(1 / 2, 1 / 2)),
    Prior("gaussian", 5),
    Prior("sparse-ising(rho=0.3)", 2, _entropy(0.15, 0.7, 0.15)),
    Prior("gauss-bernoulli(rho=0.3)", 2),
    Prior("discrete(-1/2:4/5, 2:1/5)", 3, _entropy(0.8, 0.2), "discrete(1/2:4/5, -2:1/5)"),
    Prior("discrete(-1:0.3, 1:0.7)", 2, _entropy(0.3, 0.7), "discrete(1:0.3, -1:0.7)"),
    Prior("mixture(1:0.4, gaussian:0.6)", 1, mirrored="mixture(-1:0.4, gaussian:0.6)"),
    Prior("uniform", 0.5),
    Prior("laplace", 0.5),
)
CHANNELS = (
    Channel("gaussian", 10, is_additive=True, is_regular=True, wrong=("gaussian(variance=1.5)", "gaussian(0.7)")),
    Channel("laplace", 1, is_additive=True, is_regular=True, wrong=("gaussian",)),
    Channel("sign", 4, 2, wrong=("probit", "sign(flip=0.1)")),
    Channel("sign(flip=0.05)", 2, 2, wrong=("probit", "sign(flip=0.2)")),
    Channel("probit", 3, 2, is_regular=True, wrong=("probit(variance=2)",)),
    Channel("ratings(-1/2, 1/2, noise=0.5)", 1, 3, is_regular=True),
    Channel("door(width=1)", 1, 2),
    Channel("abs", 1),
    Channel("relu", 1),
    Channel("logistic", 0.3, 2, is_regular=True),
    Channel("poisson(ln(1+exp(z)))", 0.1, is_regular=True),
)
REGRESSION_LOSSES, CLASSIFICATION_LOSSES = ("square", "square", "|y-z|", "huber(1)"), ("square", "hinge")
# Each with the penalty of -x, if that is another one.
PENALTIES = {"ridge(1)": None, "ridge(0.3)": None, "|x|/2 + x^2/4": None, "x^2/2 + x/4": "x^2/2 - x/4"}
SHAPES = {"p = 1": 3, "p = 2": 4, "p = 3": 2, "mixed": 1, "bipartite": 2, "classes": 4, "species": 2}
STUDENTS = {"Bayes-optimal": 9, "wrong prior": 4, "wrong channel": 2, "minimizer": 3, "warm loss": 1}
LIMITS = {"none": 6, "noiseless": 2, "low rank": 2}


@dataclass
class CrossedModel:
    seed: int
    # The arguments of replica.Model.
    settings: dict = field(default_factory=dict)
    shape: str = ""
    student: str = ""
    limit: str = ""
    channel: Channel = CHANNELS[0]
    # One for each species, with its share of the components.
    priors: list[tuple[Prior, float]] = field(default_factory=list)
    # For each interaction, the observations per component; in the low-rank limit, that times λ².
    loads: list[float] = field(default_factory=list)
    # The arguments that replace the student by its mirror image, if that is another student.
    mirrored_student: dict | None = None

    def __str__(self):
        return f"seed {self.seed}: Model({', '.join(f'{name}={value!r}' for name, value in self.settings.items())})"


def _weighted(rng, table):
    weights = table.values() if isinstance(table, dict) else [entry.weight for entry in table]
    return rng.choices(list(table), list(weights))[0]


def _between(rng, low, high):
    """Uniform in the logarithm, with three digits."""
    return float(f"{math.exp(rng.uniform(math.log(low), math.log(high))):.3g}")


def crossed_model(seed):
    rng = random.Random(seed)
    while True:
        model = CrossedModel(seed, {}, *(_weighted(rng, table) for table in (SHAPES, STUDENTS, LIMITS, CHANNELS)))
        if _makes_sense(model):
            break
    _draw_shape(rng, model)
    _draw_student(rng, model)
    if model.limit == "low rank":
        model.settings |= {"snr": model.settings["alpha"], "alpha": "inf"}
    else:
        model.settings["lam"] = "inf" if model.limit == "noiseless" else _between(rng, 0.6, 4)
    return model


def _makes_sense(model):
    """Leaves out what no user would ask for. Other combinations are drawn even if they are refused."""
    channel, has_loss = model.channel, model.student in ("minimizer", "warm loss")
    return (
        (model.limit != "low rank" or (channel.is_regular and model.shape not in ("classes", "species")))
        and (model.limit != "noiseless" or (channel.is_additive and model.student in ("Bayes-optimal", "minimizer")))
        and (model.student != "wrong channel" or bool(channel.wrong))
        and (not has_loss or channel.is_additive or (channel.labels == 2 and "door" not in channel.text))
        and (model.shape != "species" or not has_loss)
    )


def _draw_shape(rng, model):
    prior, other = _weighted(rng, PRIORS), _weighted(rng, PRIORS)
    alpha, second = _between(rng, 0.6, 8), _between(rng, 0.6, 8)
    model.settings, model.priors = {"prior": prior.text, "channel": model.channel.text}, [(prior, 1)]
    match model.shape:
        case "mixed":
            model.settings |= {"p": [2, 3], "alpha": [alpha, second]}
            model.loads = [alpha / 2, second / 3]
        case "bipartite":
            model.settings |= {"prior": [prior.text, other.text], "bipartite": True, "alpha": [alpha, second]}
            rows = second / (alpha + second)
            model.priors, model.loads = [(prior, rows), (other, 1 - rows)], [alpha * rows]
        case "classes":
            order, share = rng.choice([2, 2, 3]), rng.choice([0.5, 0.7, 0.9])
            low, high = _between(rng, 0.4, 3), _between(rng, 3, 12)
            model.settings |= {"p": order, "degrees": f"{low}:{share}, {high}:{1 - share:.1f}"}
            model.loads = [(low * share + high * (1 - share)) / order]
        case "species":
            # The first species can be recovered from its own observations, whatever becomes of the second.
            joined = ((["u", "u"], alpha), (["v", "u"], second))
            model.settings = {
                "species": [{"name": "u", "prior": prior.text}, {"name": "v", "prior": other.text}],
                "interactions": [
                    {"species": own, "channel": model.channel.text, "alpha": load} for own, load in joined
                ],
            }
            model.priors, model.loads = [(prior, 1 / 2), (other, 1 / 2)], [alpha / 4, second / 2]
        case _:
            order = int(model.shape[-1])
            model.settings |= {"p": order, "alpha": alpha}
            model.loads = [alpha / order]


def _draw_student(rng, model):
    settings, (assumed, _) = model.settings, model.priors[0]
    match model.student:
        case "wrong prior":
            assumed = _weighted(rng, [prior for prior in PRIORS if prior != assumed])
            if model.shape == "species":
                settings["species"][0]["student_prior"] = assumed.text
            else:
                settings["student_prior"] = assumed.text
        case "wrong channel":
            for table in settings.get("interactions", [settings]):
                table["student_channel"] = rng.choice(model.channel.wrong)
        case "minimizer" | "warm loss":
            losses = REGRESSION_LOSSES if model.channel.is_additive else CLASSIFICATION_LOSSES
            settings |= {"loss": rng.choice(losses), "penalty": rng.choice(list(PENALTIES))}
            settings |= {"temperature": _between(rng, 0.2, 2)} if model.student == "warm loss" else {}
            if mirrored := PENALTIES[settings["penalty"]]:
                model.mirrored_student = {"penalty": mirrored}
            return
    is_shared = len(model.priors) == 1 or (model.shape, model.student) == ("bipartite", "wrong prior")
    if assumed.mirrored and is_shared:
        model.mirrored_student = {"student_prior": assumed.mirrored}
