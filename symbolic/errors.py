"""The two ways in which a call can fail: bad input, or no trustworthy answer. This module is quick to import."""

from collections.abc import Iterable
from difflib import get_close_matches


class ReplicaError(Exception):
    """Base of the errors that carry a message meant for the user."""


class InputError(ReplicaError, ValueError):
    """The input makes no sense; the message names the cause and the fix."""


class NoAnswerError(ReplicaError, ArithmeticError):
    """The input is fine, but no answer of the requested quality could be had."""


def unknown(what: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`. It suggests the closest match."""
    name, names = excerpt(name), list(known)
    if not names:
        return InputError(f"unknown {what} '{name}': there is none to choose from here")
    nearest = get_close_matches(name.lower(), names, n=1, cutoff=0.5)
    hint = f"did you mean '{nearest[0]}'? " if nearest else ""
    return InputError(f"unknown {what} '{name}': {hint}Choose from {', '.join(names)}")


def excerpt(text: str) -> str:
    """A user's text, shortened to one line so that a message can quote it."""
    text = "".join(c if c.isprintable() else " " for c in text.strip())
    return text if len(text) <= 60 else text[:57] + "..."
