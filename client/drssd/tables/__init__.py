"""Users' tables in and out: returns, prices and weights, as files or as data frames."""

from drssd.tables._options import ReadOptions
from drssd.tables._returns import prepare_returns, read_returns
from drssd.tables._table import ReturnsTable
from drssd.tables._text import terminal_text
from drssd.tables._weights import align_weights, read_weights
from drssd.tables._writing import check_output_path, write_weights

__all__ = [
    "ReadOptions",
    "ReturnsTable",
    "align_weights",
    "check_output_path",
    "prepare_returns",
    "read_returns",
    "read_weights",
    "terminal_text",
    "write_weights",
]
