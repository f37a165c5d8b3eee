"""The figures of the reports, for notebooks and papers. Needs the `report` extra.

Each function gives a matplotlib Figure that shows itself in a notebook; `savefig` writes it.
"""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError(
        'figures need the report extra: run pip install ".[report]" in the source folder'
    ) from error

from drssd.figures._portfolio import bounds, shortfall, weights
from drssd.figures._studies import calibration_map, sweep_map, wealth

__all__ = ["bounds", "calibration_map", "shortfall", "sweep_map", "wealth", "weights"]
