"""A box or polyhedron as its faces, seen from the observations."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from drssd_server.backends.affine import Affine
from drssd_server.dominance.ball import Ball, lengths
from drssd_server.model.arrays import Floats
from drssd_server.model.problem import Norm
from drssd_server.model.support import Box, Polyhedron

# How far outside a face rounding may leave a point, for each unit of its size.
ROUNDING = 1e-13
_MAX_PROJECTIONS = 60


@dataclass(frozen=True, eq=False)
class Faces:
    """The points r with `normals @ r <= bounds`. Each normal has unit length."""

    ball: Ball
    normals: Floats
    bounds: Floats

    @staticmethod
    def of(ball: Ball) -> "Faces":
        support = ball.support
        if isinstance(support, Box):
            axes = np.eye(len(support.lower))
            support = Polyhedron(np.vstack([axes, -axes]), np.append(support.upper, -support.lower))
        assert isinstance(support, Polyhedron)
        sizes = lengths(support.coefficients, Norm.L2)
        kept = (sizes > 0) & np.isfinite(support.bounds)
        normals = support.coefficients[kept] / sizes[kept, None]
        return Faces(ball, normals, support.bounds[kept] / sizes[kept])

    @cached_property
    def clearances(self) -> Floats:
        """The distance from each observation to each face."""
        return np.maximum(self.bounds - self.ball.observations @ self.normals.T, 0.0)

    @cached_property
    def centre(self) -> Floats:
        """A point that is clear of every face that some observation is clear of."""
        centre: Floats = self.ball.observations.mean(axis=0)
        return centre

    def pulled_inside(self, points: Floats) -> Floats:
        """Points of the support near these, which a solver left just outside; NaN if none is found.

        Projections mend most of the breach, and a step towards the centre mends the rest.
        """
        if not len(self.bounds):
            return points
        points, rows = points.copy(), np.arange(len(points))
        allowed = ROUNDING * (1 + np.abs(points).max(axis=1, keepdims=True))
        for _ in range(_MAX_PROJECTIONS):
            breaches = points @ self.normals.T - self.bounds
            if (breaches <= allowed).all():
                return points
            worst = breaches.argmax(axis=1)
            points -= np.maximum(breaches[rows, worst], 0.0)[:, None] * self.normals[worst]
        breaches = np.maximum(points @ self.normals.T - self.bounds - allowed, 0.0)
        clear = np.maximum(self.bounds - self.normals @ self.centre, 1e-300)
        steps = (breaches / (breaches + clear)).max(axis=1, keepdims=True)
        return np.where(steps < 0.5, points + steps * (self.centre - points), np.nan)


def each_times(matrix: Floats, vectors: Affine, count: int) -> Affine:
    """Splits `vectors` into `count` equal runs, and multiplies each by the matrix."""
    height, width = matrix.shape
    rows, columns = np.nonzero(matrix)
    runs = np.arange(count)[:, None]
    products = vectors[(runs * width + columns).ravel()] * np.tile(matrix[rows, columns], count)
    return products.sum_by((runs * height + rows).ravel(), count * height)
