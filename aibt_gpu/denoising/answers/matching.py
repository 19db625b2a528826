"""Matching the values of two operands: by their labels if they have any, and otherwise as NumPy does."""

from typing import Any

import numpy as np

from aibt_gpu.denoising import labels
from aibt_gpu.errors import InputError


def places(like: Any) -> Any:
    """Give an array's flat indices, in an array with its shape and labels."""
    return labels.labelled(np.arange(float(np.size(like))).reshape(np.shape(like)), like)


def _named(like: Any) -> str:
    axes = getattr(like, "axes", None) or list(getattr(like, "indexes", {}).values())
    shown = (f"[{', '.join(map(str, axis[:4]))}{', ...' * (len(axis) > 4)}]" for axis in axes)
    return " by ".join(shown) or f"the shape {np.shape(like)}"


def matched(left: Any, right: Any, what: str) -> tuple[Any, np.ndarray, np.ndarray]:
    """Give an array like the outcome, and for each of its values the place of one of each operand's.

    Raises:
        InputError: If any value would be left without a partner. `what` names the values.
    """
    firsts, seconds = places(left), places(right)
    try:
        like = firsts + 0 * seconds
        mine, theirs = np.asarray(like), np.asarray(0 * firsts + seconds)
        are_all_used = (len(np.unique(mine)), len(np.unique(theirs))) == (np.size(left), np.size(right))
        if are_all_used and not np.isnan(mine).any():
            return like, mine.astype(int), theirs.astype(int)
    except ValueError:
        pass
    raise InputError(
        f"the two have different {what}, {_named(left)} and {_named(right)}, so they cannot be paired"
    )
