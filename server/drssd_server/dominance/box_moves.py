"""The best move inside a box: the most of `pull @ move - price * |move|`, in closed form."""

from dataclasses import dataclass

import numpy as np

from drssd_server.dominance.ball import Ball, lengths
from drssd_server.model.arrays import Floats, Ints
from drssd_server.model.problem import Norm
from drssd_server.model.support import Box

# Where moves stop on an open side, in radii or scaled returns. Bounds never rely on it.
_FAR = 1e7


@dataclass(frozen=True, eq=False)
class BestMoves:
    """`profits` bounds what any move can earn, at any price from `prices` up."""

    moves: Floats
    profits: Floats
    prices: Floats


class Walls:
    """Each observation's distance to the walls of the box."""

    def __init__(self, ball: Ball, box: Box) -> None:
        self._norm, self._box = ball.norm, box
        self._open = not (np.isfinite(box.lower).all() and np.isfinite(box.upper).all())
        far = _FAR * (1 + ball.radius)
        up, down = box.upper - ball.observations, ball.observations - box.lower
        self._up = np.where(np.isinf(up), far, np.maximum(up, 0.0))
        self._down = np.where(np.isinf(down), far, np.maximum(down, 0.0))

    def furthest(self, pulls: Floats) -> Floats:
        """The most that `pull @ point` can be in the box, for pulls along the last axis."""
        corners = np.where(pulls > 0, self._box.upper, np.where(pulls < 0, self._box.lower, 0.0))
        reached: Floats = (pulls * corners).sum(axis=-1)
        return reached

    def best_moves(self, rows: Ints, pulls: Floats, prices: Floats) -> BestMoves:
        """By duality: the price cancels part of each pull, and the walls bear the rest."""
        upward = pulls > 0
        walls, sizes = np.where(upward, self._up[rows], self._down[rows]), np.abs(pulls)
        steps, cancelled = _RULES[self._norm](sizes, walls, prices[:, None])
        profits = np.einsum("ij,ij->i", walls, sizes - cancelled)
        if self._open:
            # No wall bears anything on an open side, so the price must cancel the whole pull.
            endless = np.where(upward, np.isinf(self._box.upper), np.isinf(self._box.lower))
            cancelled = np.where(endless, sizes, cancelled)
        return BestMoves(np.copysign(steps, pulls), profits, lengths(cancelled, self._norm.dual))


def _for_sum_norm(sizes: Floats, walls: Floats, prices: Floats) -> tuple[Floats, Floats]:
    """Each coordinate that pulls harder than the price goes to its wall."""
    return walls * (sizes > prices), np.minimum(sizes, prices)


def _for_euclidean_norm(sizes: Floats, walls: Floats, prices: Floats) -> tuple[Floats, Floats]:
    """Coordinates move in proportion to their pull, each until it meets its wall.

    Newton's method finds the pace, the inverse of that proportion. The equation is concave and
    piecewise linear in the squared pace, so steps from 0 never overshoot, and soon end.
    """
    size_squares, wall_squares = sizes * sizes, walls * walls
    price_squares = prices[:, 0] ** 2
    pays = np.einsum("ij,ij->i", size_squares, walls > 0) > price_squares
    pace = np.zeros(len(sizes))
    rows = np.flatnonzero(pays)
    left = size_squares[rows], wall_squares[rows], price_squares[rows]
    guess = np.zeros(len(rows))
    while len(rows):
        capped = np.minimum(left[0], guess[:, None] * left[1])
        slope = np.einsum("ij,ij->i", left[1], capped < left[0])
        missing = left[2] - np.einsum("ij->i", capped)
        pace[rows] = guess
        going = (missing > 1e-14 * left[2]) & (slope > 0)
        guess = guess + missing / (slope + 1e-300) * going
        if going.sum() < 0.7 * len(rows):
            rows, guess = rows[going], guess[going]
            left = left[0][going], left[1][going], left[2][going]
    pace = np.sqrt(pace)[:, None]
    steps = np.minimum(walls, sizes / (pace + 1e-100)) * pays[:, None]
    cancelled = np.where(pays[:, None], np.minimum(sizes, walls * pace), sizes * (walls > 0))
    return steps, cancelled


def _for_max_norm(sizes: Floats, walls: Floats, prices: Floats) -> tuple[Floats, Floats]:
    """All coordinates advance together while those not yet at a wall outpull the price."""
    order = np.arange(len(sizes))[:, None], np.argsort(-walls, axis=1)
    ordered = sizes[order]
    reached = np.cumsum(ordered, axis=1)
    stride = (walls[order] * (reached > prices)).max(axis=1, keepdims=True)
    cancelled = np.empty_like(sizes)
    cancelled[order] = np.minimum(np.maximum(prices - reached + ordered, 0.0), ordered)
    return np.minimum(walls, stride) * (sizes > 0), cancelled


_RULES = {Norm.L1: _for_sum_norm, Norm.L2: _for_euclidean_norm, Norm.LINF: _for_max_norm}
