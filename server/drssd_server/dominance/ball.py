"""The distributions that a portfolio must dominate under."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from drssd_server.model.arrays import Floats
from drssd_server.model.problem import Norm
from drssd_server.model.support import Box, Points, Polyhedron, Unbounded


def lengths(vectors: Floats, norm: Norm) -> Floats:
    """The norm along the last axis."""
    result: Floats
    if norm is Norm.L2:
        result = np.sqrt(np.einsum("...j,...j->...", vectors, vectors))
    else:
        sizes = np.abs(vectors)
        result = sizes.sum(axis=-1) if norm is Norm.L1 else sizes.max(axis=-1)
    return result


@dataclass(frozen=True, eq=False)
class Ball:
    """A Wasserstein ball around observations of positive probability, and the benchmark."""

    observations: Floats
    probabilities: Floats
    benchmark: Floats
    radius: float
    norm: Norm
    support: Unbounded | Box | Polyhedron | Points

    @cached_property
    def outcomes(self) -> Floats:
        """The benchmark's return on each observation."""
        return self.observations @ self.benchmark

    @cached_property
    def knots(self) -> Floats:
        """The distinct outcomes, ascending."""
        return np.unique(self.outcomes)

    @cached_property
    def benchmark_length(self) -> float:
        """The most that a unit move can change the benchmark's return."""
        return float(lengths(self.benchmark, self.norm.dual))

    @cached_property
    def room(self) -> Floats:
        """How far each observation can move in every direction and stay in the support."""
        match self.support:
            case Unbounded():
                return np.full(len(self.observations), np.inf)
            case Box(lower, upper):
                walls = np.minimum(self.observations - lower, upper - self.observations)
            case Polyhedron(coefficients, bounds):
                steepness = np.maximum(lengths(coefficients, self.norm.dual), 1e-300)
                walls = (bounds - self.observations @ coefficients.T) / steepness
            case Points():
                return np.zeros(len(self.observations))
        return np.maximum(walls.min(axis=1, initial=np.inf), 0.0)

    def shortfall_gap(self, weights: Floats, threshold: float, points: Floats) -> Floats:
        """At each point, the portfolio's shortfall below the threshold less the benchmark's."""
        own = np.maximum(threshold - points @ weights, 0.0)
        return own - np.maximum(threshold - points @ self.benchmark, 0.0)

    def rounding(self, weights: Floats) -> float:
        """An allowance for floating-point error, added to every proven bound."""
        size = self._magnitudes @ (np.abs(weights) + np.abs(self.benchmark)) + 1.0
        return float(np.finfo(float).eps * (sum(self.observations.shape) + 64) * size)

    @cached_property
    def _magnitudes(self) -> Floats:
        return self.probabilities @ np.abs(self.observations) + self.radius
