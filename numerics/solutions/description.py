"""From the intervals that describe a solution to the fields of a record."""

from collections.abc import Iterable, Sequence

from flint import arb

from numerics.methods.arithmetic import correct_digits, to_mpf
from numerics.methods.precision import CERTAIN_GUARD
from numerics.problem.fixed_point_problem import Numbers
from numerics.solutions.records import Each

# A quantity that is not essential is given up once this many more digits than were asked for have not sufficed.
_MOST_EXTRA_DIGITS = 12


def each(values: Sequence[arb], digits: int) -> Each:
    """One number, or a tuple with one for each species."""
    numbers = tuple(to_mpf(value, digits) for value in values)
    return numbers[0] if len(numbers) == 1 else numbers


def as_fields(numbers: Numbers, required: Iterable[str], digits: int) -> dict[str, Each | None]:
    """A `required` field is None if the problem has no such number."""
    return dict.fromkeys(required) | {name: each(values, digits) for name, values in numbers.items() if values}


def give_up(numbers: Numbers, optional: Iterable[str], working: int, digits: int) -> list[str]:
    """Empty the `optional` quantities that more working digits are unlikely to confirm, and return their names."""
    if working <= digits + _MOST_EXTRA_DIGITS:
        return []
    least = digits + CERTAIN_GUARD
    unconfirmed = [name for name in optional if any(correct_digits(value) < least for value in numbers.get(name, ()))]
    numbers.update({name: [] for name in unconfirmed})
    return unconfirmed
