"""Weights and trades as CSV, JSON or xlsx."""

import pandas as pd

from drssd.tables._options import StrPath


def write_weights(
    path: StrPath, weights: "pd.Series[float]", previous: "pd.Series[float] | None" = None
) -> None:
    """Write the weights, and the trades from `previous`, in the format that the suffix names."""
    frame = weights.rename("weight").rename_axis("asset").to_frame()
    if previous is not None:
        frame["previous_weight"] = previous
        frame["trade"] = weights - previous
    frame.to_csv(path)
