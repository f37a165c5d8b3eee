"""What a study is asked to do. Field meanings are in proto/drssd/v1/study.proto."""

from dataclasses import dataclass, field
from enum import Enum
from itertools import product

from drssd_server.model.arrays import Floats
from drssd_server.model.options import Options
from drssd_server.model.problem import Problem

# How many folds a calibrated backtest watches before it first chooses.
WARM_UP_FOLDS = 3


@dataclass(frozen=True)
class Axis:
    values: tuple[float, ...]
    scaled: bool


@dataclass(frozen=True)
class Grid:
    radii: Axis = Axis((0.0, 0.03, 0.1, 0.3), scaled=True)
    slacks: Axis = Axis((0.0, 0.005, 0.01, 0.02, 0.05), scaled=True)

    @classmethod
    def single(cls, radius: float, slack: float, *, scaled: bool) -> "Grid":
        return cls(Axis((radius,), scaled), Axis((slack,), scaled))

    @property
    def pairs(self) -> list[tuple[float, float]]:
        return list(product(self.radii.values, self.slacks.values))

    def only(self, place: int) -> "Grid":
        """The grid that holds just `pairs[place]`."""
        radius, slack = self.pairs[place]
        return Grid(Axis((radius,), self.radii.scaled), Axis((slack,), self.slacks.scaled))


class Unit(Enum):
    """The value is how a return of one hundred percent is written."""

    DECIMAL = 1.0
    PERCENT = 100.0


@dataclass(frozen=True)
class Split:
    """The rows of one fold."""

    fit: slice
    hold: slice


@dataclass(frozen=True, eq=False)
class Walk:
    """`costs` has an entry for each asset."""

    train: int
    test: int
    expanding: bool
    costs: Floats
    unit: Unit

    def rows_before(self, row: int) -> slice:
        """The rows to fit for a portfolio that is first held in `row`."""
        return slice(0 if self.expanding else row - self.train, row)

    def splits(self, rows: int) -> list[Split]:
        return [
            Split(self.rows_before(start), slice(start, min(start + self.test, rows)))
            for start in range(self.train, rows, self.test)
        ]


@dataclass(frozen=True)
class Calibration:
    grid: Grid = field(default_factory=Grid)
    violation_budget: float = 0.05


@dataclass(frozen=True, eq=False)
class Sweep:
    problem: Problem
    options: Options
    grid: Grid

    @property
    def fits(self) -> int:
        return len(self.grid.pairs)


@dataclass(frozen=True, eq=False)
class Backtest:
    problem: Problem
    options: Options
    walk: Walk
    scaled: bool = False
    calibration: Calibration | None = None

    @property
    def fits(self) -> int:
        folds = len(self.walk.splits(len(self.problem.returns)))
        if self.calibration is None:
            return 2 * folds
        return (folds - 1) * len(self.calibration.grid.pairs) + 2 * (folds - WARM_UP_FOLDS)


@dataclass(frozen=True, eq=False)
class Calibrate:
    problem: Problem
    options: Options
    walk: Walk
    calibration: Calibration

    @property
    def fits(self) -> int:
        folds = len(self.walk.splits(len(self.problem.returns)))
        return folds * len(self.calibration.grid.pairs) + 1
