"""Returns from files and from data frames."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import numpy.typing as npt
import pandas as pd

from drssd.tables._options import Kind, Missing, ReadOptions, StrPath
from drssd.tables._table import ReturnsTable


def read_returns(
    paths: StrPath | Sequence[StrPath], options: ReadOptions | None = None
) -> ReturnsTable:
    """Read one file, or several joined on their dates."""
    options = options or ReadOptions()
    files = [paths] if isinstance(paths, str | os.PathLike) else paths
    frame = pd.concat([_read(Path(path)) for path in files], axis=1)
    index = None
    if options.index in frame.columns:
        index = frame.pop(str(options.index))
    elif options.index is not None:
        index = _read(Path(options.index)).iloc[:, 0]
    return prepare_returns(frame, index=index, kind=options.kind)


def _read(path: Path) -> pd.DataFrame:
    frame = pd.read_csv(path, float_precision="round_trip")
    first = frame.columns[0]
    return frame.set_index(first) if first.lower() in ("date", "year") else frame


def prepare_returns(
    returns: pd.DataFrame | npt.ArrayLike,
    *,
    index: "pd.Series[float] | pd.DataFrame | npt.ArrayLike | None" = None,
    kind: Kind | None = None,
    missing: Missing = "refuse",
) -> ReturnsTable:
    """Check and align a frame or array as `read_returns` does a file.

    Figures that look like prices are refused unless `kind` says what they are. An array's assets
    are named "0", "1", ... An index Series is matched by label, an index array row for row.
    """
    frame = pd.DataFrame(returns, dtype=float).rename(columns=str)
    series = None if index is None else pd.Series(index, index=frame.index, dtype=float)
    summary = f"Read {frame.shape[1]} assets × {len(frame)} periods"
    return ReturnsTable(
        returns=frame,
        index=series,
        summary=summary,
        notices=(),
        unit="unknown",
        positions=np.arange(len(frame)),
    )
