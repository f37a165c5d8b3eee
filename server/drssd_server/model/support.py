"""The sets that returns can lie in. Coordinates are the assets, then the index if there is one."""

from dataclasses import dataclass

from drssd_server.model.arrays import Floats


@dataclass(frozen=True)
class Unbounded:
    """All of space."""


@dataclass(frozen=True)
class Observed:
    """The least box around the observations. Kept symbolic so that a window of rows has its own."""


@dataclass(frozen=True, eq=False)
class Box:
    """A range for each coordinate; an open side is infinite."""

    lower: Floats
    upper: Floats


@dataclass(frozen=True, eq=False)
class Polyhedron:
    """The points r with `coefficients @ r <= bounds`."""

    coefficients: Floats
    bounds: Floats


@dataclass(frozen=True, eq=False)
class Points:
    """A finite set, one point a row."""

    points: Floats


Support = Unbounded | Observed | Box | Polyhedron | Points
