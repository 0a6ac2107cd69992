"""The record that holds all there is to know about a kind of transition."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from numerics.methods.arithmetic import Arithmetic, Array
from numerics.problem.coordinates import Coordinates, Family

# A function of a problem and a batch of its points, which changes sign at a transition.
Indicator = Callable[[Any, Arithmetic, Family, Coordinates], Array]
# Below this size double precision does not decide the sign of an indicator.
INDICATOR_NOISE = 1e-10


@dataclass(frozen=True, eq=False)
class TransitionKind:
    """One with a single indicator is located along a curve, and traced as a line in a phase diagram.

    Two records of the same name are one kind.
    """

    # As results and their JSON give it.
    name: str
    # What vanishes there, besides the equations of state and, where two states meet, their difference in free energy.
    indicators: tuple[Indicator, ...] = ()
    # What happens there, in a table of thresholds.
    description: str = ""
    # That of its threshold, as the c in lambda_c.
    subscript: str = ""
    # Whether a curve with more unknowns, and no more signal, branches off there.
    starts_a_branch: bool = False
    # The name of a colour in the figures' palette, and Matplotlib's styles.
    colour: str = "black"
    line_style: Any = "-"
    marker: str = "o"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TransitionKind) and self.name == other.name

    def __hash__(self) -> int:
        return hash(self.name)

    @property
    def label(self) -> str:
        """In a legend."""
        return self.name.replace("_", " ")
