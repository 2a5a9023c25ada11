"""Calling a user's function that chooses among points."""

import inspect
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from hummock.errors import MeshError

type Choice = Callable[..., ArrayLike]


def _takes_several(function: Choice) -> bool:
    try:
        inspect.signature(function).bind(None)
    except TypeError:
        return True
    except ValueError:  # a compiled function has no signature
        pass
    return False


def chosen(name: str, function: Choice, x: np.ndarray, separately: np.ndarray | None = None) -> np.ndarray:
    """Which of the (2, n) points x it is true for. A function of two arguments gets `separately` or x."""
    try:
        answer = (
            function(*(x if separately is None else separately)) if _takes_several(function) else function(x)
        )
        if answer is None:
            raise TypeError("it returned None")
        return np.broadcast_to(np.asarray(answer, bool), x.shape[1:])
    except Exception as error:
        raise MeshError(
            f"{name} must be a function that gives true or false for each of {x.shape[1]} points "
            f"({type(error).__name__}: {error})"
        ) from error
