"""Unbounded support with many observations: a few prices clear nearly every threshold.

At one price the bound is a broken line in the threshold that is convex between the benchmark's
outcomes, the knots. So its values at the knots bound every gap between two of them.
"""

from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from drssd_server.dominance.adversary import Goal, Verdict
from drssd_server.dominance.empirical import EmpiricalAdversary
from drssd_server.dominance.thresholds import ConvexAdversary, Probe, Search
from drssd_server.dominance.tilts import BrokenCurve
from drssd_server.dominance.unbounded import LEAST_PREMIUM, UnboundedProbe, UnboundedTarget
from drssd_server.dominance.unbounded_attack import PushedTail
from drssd_server.model.arrays import Bools, Floats, Ints
from drssd_server.model.problem import Norm

# With fewer knots the gaps are wide, and interpolation between probes does better.
_MIN_KNOTS = 500
_FIRST_PREMIUMS = np.array([0.0, 0.02, 0.12, 0.4])
_BANDS = 12
_PICKS_A_PASS = 3
_FEW_GAPS = 4
_MAX_PASSES = 40


class UnboundedAdversary(ConvexAdversary):
    def target(self, weights: Floats) -> UnboundedTarget:
        return UnboundedTarget(self.ball, weights)

    def judge(self, weights: Floats, goal: Goal) -> Verdict:
        """Probes where the scan is highest, and scans again at the prices found there."""
        knots = self.ball.knots
        if not goal.needs_proof:
            return self._scout(weights, goal)
        if len(knots) < _MIN_KNOTS:
            return super().judge(weights, goal)
        target = self.target(weights)
        search, scan = Search(self.ball, target, goal), _Scan(target)
        scan.lower(LEAST_PREMIUM + target.top_premium * _FIRST_PREMIUMS)
        tail = target.tail_bound(knots[-1])
        probed: dict[int, Probe] = {}
        is_probed = np.zeros(len(knots), bool)
        picks = scan.peaks(~is_probed)
        # The worst threshold may lie inside a wide gap, where an earlier search has found it.
        extra = np.setdiff1d(goal.hints[:_PICKS_A_PASS], knots, assume_unique=True)
        for passes in range(_MAX_PASSES):
            probes = search.probe(np.append(knots[picks], extra))
            probed.update(zip(picks.tolist(), probes, strict=False))
            is_probed[picks], extra = True, extra[:0]
            scan.lower(np.array([p.premium for p in probes if isinstance(p, UnboundedProbe)]))
            failing = scan.gaps > search.ceiling
            if search.may_stop(search_bound := max(scan.gaps.max(), tail)):
                search.elsewhere = search_bound
                return search.finish(weights, [], None)
            wanted = np.append(failing, tail > search.ceiling) | np.append(False, failing)
            wanted &= ~is_probed
            if not wanted.any():
                break
            takes_all = wanted.sum() <= 2 * _FEW_GAPS or passes == _MAX_PASSES - 2
            picks = np.flatnonzero(wanted) if takes_all else scan.peaks(wanted)
            if wanted[-1] and len(knots) - 1 not in picks:
                picks = np.append(picks, len(knots) - 1)
        left = np.flatnonzero(failing & is_probed[:-1] & is_probed[1:]).tolist()
        last = probed.get(len(knots) - 1)
        search.elsewhere = max(np.delete(scan.gaps, left).max(initial=0.0), 0.0 if last else tail)
        return search.finish(weights, [[probed[k], probed[k + 1]] for k in left], last)

    def _scout(self, weights: Floats, goal: Goal) -> Verdict:
        """The violation peaks near where the observations' own does, and one sort finds that."""
        ball, tails = self.ball, self._empirical.tails(weights)
        if ball.norm is not Norm.L1:
            hints = np.unique([*(tail.threshold for tail in tails), *goal.hints[:2]])
            return super().judge(weights, replace(goal, hints=hints))
        curve = BrokenCurve(weights, ball.benchmark, ball.norm.dual)
        attacks = [PushedTail(tail, weights, curve) for tail in tails]
        return Verdict(np.inf, sorted(attacks, key=lambda attack: -attack.violation))

    @cached_property
    def _empirical(self) -> EmpiricalAdversary:
        return EmpiricalAdversary(self.ball)


class _Scan:
    """The least bound so far at each knot, and over each gap. The first covers the left tail."""

    def __init__(self, target: UnboundedTarget) -> None:
        self._target = target
        ball = target.ball
        order, self._places = ball.ranking
        self._outcomes, self._lags = ball.outcomes[order], target.lags[order]
        self._shares, self._trails = ball.probabilities[order], self._lags > 0
        trailing = self._shares * self._trails
        shares = np.array([trailing, self._shares - trailing])
        sums = (shares * self._outcomes).cumsum(axis=1).take(self._places, axis=1)
        # The benchmark's shortfall where the portfolio trails it, and where it does not.
        self._shortfalls = ball.knots * shares.cumsum(axis=1).take(self._places, axis=1) - sums
        self._rounding = np.finfo(float).eps * len(order) * np.abs(ball.knots)
        self.heights = np.full(len(ball.knots), np.inf)
        self.gaps = np.full(len(ball.knots) - 1, np.inf)

    def lower(self, premiums: Floats) -> None:
        """An observation's line bends at its outcome, and once more where it turns short."""
        ball = self._target.ball
        knots, size = ball.knots, len(ball.knots) + 1
        tilts, spares, prices = self._target.multipliers(np.unique(premiums))
        for low, high, spare, price in zip(tilts.low, tilts.high, spares, prices, strict=True):
            slopes = np.where(self._trails, 1 - low, 1 - high + spare)
            turns = knots.searchsorted(self._outcomes - self._lags / (slopes + 1e-100))
            slopes *= self._shares
            rises = np.bincount(turns, slopes, size).cumsum()
            starts = np.bincount(turns, self._shares * self._lags - slopes * self._outcomes, size)
            heights = rises[:-1] * knots + starts.cumsum()[:-1] + self._rounding
            heights += np.array([low - high, -spare]) @ self._shortfalls + price * ball.radius
            np.minimum(self.heights, heights, out=self.heights)
            np.minimum(self.gaps, np.maximum(heights[:-1], heights[1:]), out=self.gaps)

    def peaks(self, wanted: Bools) -> Ints:
        """The highest wanted knots, no two from one band."""
        heights = np.where(wanted, self.heights, -np.inf)
        edges = np.unique(np.arange(_BANDS + 1) ** 2 * len(heights) // _BANDS**2).tolist()
        tops = np.array([a + heights[a:b].argmax() for a, b in pairwise(edges)])
        tops = tops[(-heights[tops]).argsort(kind="stable")[:_PICKS_A_PASS]]
        return tops[wanted[tops]]
