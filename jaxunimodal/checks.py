"""Checks of single arguments, each with a message that names the argument."""

import datetime
import math
import numbers
from collections.abc import Collection
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxunimodal.errors import InputError


def whole(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, but is {value!r}.")
    return int(value)


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def one_of(name: str, value: Any, choices: Collection[Any]) -> None:
    if not isinstance(value, str | bool | np.bool_) or value not in choices:
        listing = " or ".join(map(repr, choices))
        raise InputError(f"{name} must be {listing}, but is {value!r}.")


def interval_ends(level: Any) -> tuple[float, float]:
    """Return the probabilities at the ends of a central interval."""
    if not (is_number(level) and 0 < level < 1):
        raise InputError(f"level must lie between 0 and 1, such as 0.9, but is {level!r}.")
    return (1 - level) / 2, (1 + level) / 2


def numbers_in(name: str, values: Any) -> NDArray[np.float64]:
    """Return an array of any shape that holds no NaN."""
    try:
        array = np.asarray(values)
        if array.dtype.kind == "O" and array.size and isinstance(array.flat[0], datetime.timedelta):
            array = array.astype("timedelta64[us]")
        # Durations are fitted in seconds, whatever their own unit.
        array = array / np.timedelta64(1, "s") if array.dtype.kind == "m" else array
        array = np.asarray(array if array.dtype.kind == "f" else values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}.") from error
    if np.isnan(array).any():
        place = np.argwhere(np.isnan(np.atleast_1d(array)))[0, 0]
        raise InputError(f"{name} is missing a value at position {place}. Drop it first.")
    return array


def seed_words(seed: Any) -> NDArray[np.uint32]:
    """Return the words of a JAX key, or those that `jax.random.key` would make of a number."""
    if isinstance(seed, jax.Array | np.ndarray):
        if jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key) and seed.shape == ():
            return np.asarray(jax.random.key_data(seed))
        if seed.dtype == np.uint32 and seed.shape == (2,):
            return np.asarray(seed)
        if seed.shape == ():
            seed = seed.item()
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or not 0 <= seed < 2**64:
        raise InputError(f"seed must be a JAX key or a whole number from 0, but is {seed!r}.")
    return np.array(divmod(int(seed), 2**32), np.uint32)


def key(value: Any) -> Any:
    """Return a typed JAX key, which may be traced."""
    dtype, shape = getattr(value, "dtype", None), getattr(value, "shape", None)
    if dtype is not None and jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key) and shape == ():
        return value
    if dtype == np.uint32 and shape in ((2,), (4,)):
        return jax.random.wrap_key_data(value)
    raise InputError(f"key must be one JAX key, such as jax.random.key(0), but is {value!r}.")


def generator(seed: Any) -> np.random.Generator:
    return np.random.default_rng(seed_words(seed))
