"""What the names in a claim stand for in a model."""

import re

from sympy import Expr, Symbol

from symbolic.algebra.symbols import Q, m, q, z
from symbolic.closed.limits import RATE
from symbolic.errors import InputError
from symbolic.models.parameters import Parameter
from symbolic.models.spec import Spec
from symbolic.printing.text import as_text
from symbolic.syntax.typography import spelled

# A mismatched student can have m < 0. With the usual positive symbol, SymPy would turn |m| into m.
SIGNED_M = Symbol(m.name, real=True)
OVERLAPS = (m, SIGNED_M, q, Q)


def _spellings(name: str) -> list[str]:
    subscripted = re.sub(r"(\d+)$", r"_\1", name)
    return [name, subscripted, name.replace("lambda", "lam"), subscripted.replace("lambda", "lam")]


class ModelNames:
    """In the low-rank limit λ means the signal-to-noise ratio, as it does for spiked models, and α is refused."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.values: dict[str, Expr] = {"m": SIGNED_M if spec.mismatched else m, "q": q, "Q": Q, "R": RATE, "z": z}
        # This maps each name that has no meaning in this model to the reason.
        self.refusals: dict[str, str] = {}
        # This maps each name whose meaning the verdict must state to the sentence that states it.
        self._conventions: dict[str, str] = {}
        # These are the sentences for the names that the claim has used.
        self.conventions_used: list[str] = []
        for parameter in spec.parameters:
            value = parameter.value if parameter.implicit else parameter.symbol
            self.values.update(dict.fromkeys(_spellings(parameter.name), value))
        for index, degree_class in enumerate(spec.classes, 1):
            self.values.update(dict.fromkeys(_spellings(f"alpha{index}"), degree_class.ratio * self.values["alpha"]))
        for index, interaction in enumerate(spec.interactions, 1):
            name = "p" if len(spec.interactions) == 1 else f"p{index}"
            self.values.update(dict.fromkeys(_spellings(name), interaction.order))
        if spec.low_rank:
            self._read_lambda_as_snr()

    def _read_lambda_as_snr(self) -> None:
        ratios = [parameter for parameter in self.spec.parameters if parameter.is_snr]
        listed = ", ".join(ratio.name for ratio in ratios)
        for name in _spellings("lambda"):
            self.values.pop(name, None)
            if len(ratios) > 1:
                self.refusals[name] = (
                    f"in the low-rank limit lambda means snr, and this model has several; use {listed}"
                )
        for ratio in ratios:
            index = ratio.name.removeprefix("snr")
            for name in _spellings(f"lambda{index}"):
                self.values[name] = ratio.symbol
                self._conventions[name] = (
                    f"In the low-rank limit lambda{index} is read as the signal-to-noise ratio {ratio.name}."
                )
            for name in ("alpha", *_spellings(f"alpha{index}")):
                self.refusals[name] = (
                    "alpha is inf in the low-rank limit, so it cannot appear in the claim; "
                    f"write {listed} in place of alpha·lambda²"
                )

    def fix_rate(self) -> None:
        """Define the rate R = p/α. It is an independent parameter only in the limit p → ∞."""
        if "R" in (parameter.name for parameter in self.spec.parameters):
            return
        if "alpha" in self.values and "p" in self.values:
            self.values["R"] = self.values["p"] / self.values["alpha"]
            self._conventions["R"] = f"R is read as the rate p/α = {as_text(self.values['R'])}."
        else:
            del self.values["R"]
            self.refusals["R"] = "the rate R = p/alpha needs one p and one finite alpha; write the claim without it"

    def value(self, name: str) -> Expr:
        if name in self.refusals:
            raise InputError(self.refusals[name])
        if name in self._conventions:
            self.state(self._conventions[name])
        return self.values[name]

    def state(self, convention: str) -> None:
        """Have the verdict include this sentence."""
        if convention not in self.conventions_used:
            self.conventions_used.append(convention)

    def parameter(self, name: str) -> Parameter:
        """The parameter that a threshold or an assumption is about."""
        name = spelled(name)
        if name != "R" and (name in self.refusals or name in self._conventions):
            name = self.value(name).name
        return self.spec.parameter(name)
