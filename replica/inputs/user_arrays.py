"""Checking a user's arrays, and converting them to entries of the tensor."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from amp.instances.entries import Entries
from numerics.methods.arithmetic import Array
from symbolic.errors import InputError


def _masked(given: object, name: str) -> np.ma.MaskedArray:
    if given is None:
        raise InputError(f"{name} is None; give an array of real numbers")
    with suppress(TypeError, ValueError):
        values: np.ma.MaskedArray = np.ma.asarray(given)
        if np.can_cast(values.dtype, float, "same_kind"):
            return values
    raise InputError(f"{name} must be a rectangular array of real numbers")


def real_numbers(given: object, name: str) -> Array:
    masked = _masked(given, name)
    if np.ma.is_masked(masked):
        raise InputError(f"{name} has masked values; fill them in, or leave out their entries")
    values = np.asarray(masked, dtype=float)
    if not np.isfinite(values).all():
        raise InputError(f"{name} holds NaN or inf; leave out entries that were not observed")
    return values


def vertices(given: object) -> Array:
    edges = given if type(given) is np.ndarray and given.dtype == np.int32 else real_numbers(given, "edges")
    if (
        edges.ndim != 2
        or edges.shape[1] < 1
        or (edges != np.floor(edges)).any()
        or np.abs(edges).max(initial=0) >= 2**31
    ):
        raise InputError("edges must be an array [observation, p] of whole numbers")
    return np.ascontiguousarray(edges, dtype=np.int32)


def entries(edges: object, spreading: object, rank: int) -> Entries:
    """The entries on these edges, all with the value 0."""
    edges, signs = vertices(edges), None
    if spreading is not None:
        factors = real_numbers(spreading, "spreading")
        if factors.shape != (len(edges), rank) or (np.abs(factors) != 1).any():
            raise InputError(f"spreading must be an array of ±1 with shape ({len(edges)}, {rank})")
        signs = np.packbits(factors < 0, axis=1)
    return Entries(edges, np.zeros(len(edges)), signs)


def observations(edges: object, values: object, spreading: object, rank: int) -> Entries:
    """The observed entries. An entry whose value or edge is masked was not observed, and is left out."""
    edge_array, value_array = _masked(edges, "edges"), _masked(values, "y")
    if edge_array.ndim == 2 and value_array.shape == edge_array.shape[:1]:
        kept = ~(np.ma.getmaskarray(value_array) | np.ma.getmaskarray(edge_array).any(axis=1))
        edge_array, value_array = edge_array[kept], value_array[kept]
        factors = None if spreading is None else _masked(spreading, "spreading")
        spreading = factors[kept] if factors is not None and factors.shape[:1] == kept.shape else factors
    return replace(entries(edge_array, spreading, rank), values=np.atleast_1d(real_numbers(value_array, "y")))


def held_out_observations(given: object, rank: int) -> Entries:
    if not isinstance(given, list | tuple) or len(given) not in (2, 3):
        raise InputError("held_out is (edges, values) or (edges, values, spreading)")
    edges, values, spreading = (*given, None)[:3]
    return observations(edges, values, spreading, rank)
