"""Checks of the arguments that several public functions take."""

import numbers
from typing import Any

import numpy as np


def positive_integer(value: Any, name: str, least: int = 1, also: str = "") -> int:
    """`value` as an int, or an error that names the parameter."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be an integer of at least {least}{also}, got {value!r}.")
    return int(value)


def optional_integer(value: Any, name: str, least: int = 1) -> int | None:
    """`positive_integer`, for a parameter that may be None."""
    return None if value is None else positive_integer(value, name, least, " or None")


def one_of(value: Any, name: str, *choices: str) -> str:
    """`value` if it is among the choices, or an error that lists them."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {list(choices)}, got {value!r}.")
    return value


def draw_seed(random_state: Any) -> int:
    """One seed from a `random_state`. None is fresh entropy, not NumPy's global generator."""
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31))
    if isinstance(random_state, numbers.Integral):
        random_state = np.random.RandomState(int(random_state))
    if random_state is np.random:
        return int(np.random.randint(2**31 - 1))  # noqa: NPY002  # scikit-learn takes this too
    if not isinstance(random_state, np.random.RandomState):
        raise ValueError(
            "random_state must be an integer, a RandomState, a Generator or None, "
            f"got {random_state!r:.80}."
        )
    return int(random_state.randint(2**31 - 1))


def check_enough_rows(
    n_clusters: int, n_distinct: int, n_samples: int, name: str = "n_clusters"
) -> None:
    """Identical rows are never split, so there can be no more clusters than distinct rows."""
    if n_clusters > n_distinct:
        raise ValueError(
            f"{name}={n_clusters} is more than the {n_distinct} distinct label rows "
            f"(n_samples={n_samples}). Samples with identical rows cannot be told apart."
        )
