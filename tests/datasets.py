"""The data that tests share."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).resolve().parents[1]
ANNUAL_CSV = ROOT / "examples" / "annual_returns.csv"
PUBLIC_DATA = Path(os.environ.get("DRSSD_PUBLIC_DATA", ROOT.parent / "shared" / "data"))

# The two-asset example of Mei, Liu and Chen, whose support is [0, 250] × [0, 500].
TWO_ASSETS = np.column_stack(
    [
        [0.0, 250, 0, 100, 200, 100, 200, 0, 0, 200],
        [0.0, 0, 500, 100, 200, 0, 0, 100, 200, 500],
    ]
)


def annual():
    return pd.read_csv(ANNUAL_CSV, index_col="Year")


def public_file(relative):
    """The path of a public data file; skips the test where the data are absent."""
    path = PUBLIC_DATA / relative
    if not path.exists():
        pytest.skip(f"needs the public data file {relative}, which is not part of the project")
    return path


def public_returns(name):
    return pd.read_csv(public_file(f"sets/{name}_returns.csv"))


def public_index(name):
    return pd.read_csv(public_file(f"sets/{name}_index.csv"))["Index"]
