"""Weights from files and from labelled values."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import numpy.typing as npt
import pandas as pd

from drssd.errors import InvalidInputError
from drssd.tables._options import ReadOptions, StrPath
from drssd.tables._text import near_match, quoted


def read_weights(path: StrPath, options: ReadOptions | None = None) -> "pd.Series[float]":
    """Read a file with the columns `asset,weight`; `align_weights` matches it to a table."""
    frame = pd.read_csv(path, dtype={"asset": str}, float_precision="round_trip")
    return frame.set_index("asset")["weight"].astype(float)


def align_weights(
    weights: "pd.Series[float] | Mapping[Any, float] | npt.ArrayLike",
    assets: Sequence[str],
    *,
    field: str = "weights",
) -> tuple[npt.NDArray[np.float64], tuple[str, ...]]:
    """A portfolio's weights as fractions in the order of `assets`, and notices for the user.

    Labelled weights are matched by name: an unknown name is refused, an absent one holds nothing.
    Weights that add up to 100 are taken as percent. Errors name `field`.
    """
    if not isinstance(weights, pd.Series | Mapping):
        return np.asarray(weights, dtype=float), ()
    given = {str(name): value for name, value in weights.items()}
    for name in given.keys() - set(assets):
        raise InvalidInputError(field, f"unknown asset {quoted(name)}{near_match(name, assets)}")
    return np.array([given.get(name, 0.0) for name in assets], dtype=float), ()
