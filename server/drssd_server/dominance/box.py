"""A box: the unbounded bound clears most thresholds, and a search over prices settles the rest."""

from dataclasses import dataclass
from functools import cached_property
from time import perf_counter

import numpy as np

from drssd_server.dominance.adversary import Cut, Goal
from drssd_server.dominance.ball import Ball, lengths
from drssd_server.dominance.box_moves import Walls
from drssd_server.dominance.box_response import Responder, Response
from drssd_server.dominance.thresholds import ConvexAdversary, Witness
from drssd_server.dominance.transport import Transport
from drssd_server.dominance.unbounded import UnboundedProbe, UnboundedTarget
from drssd_server.model.arrays import Floats
from drssd_server.model.result import Distribution
from drssd_server.model.support import Box

_MAX_PRICES = 80
_MAX_CELLS_A_BATCH = 1_000_000


class BoxAdversary(ConvexAdversary):
    def __init__(self, ball: Ball, box: Box) -> None:
        super().__init__(ball)
        self._walls = Walls(ball, box)

    def target(self, weights: Floats) -> "_BoxTarget":
        return _BoxTarget(self.ball, self._walls, weights)


class _BoxTarget:
    def __init__(self, ball: Ball, walls: Walls, weights: Floats) -> None:
        self._ball, self._walls, self._weights = ball, walls, weights
        self._unbounded = UnboundedTarget(ball, weights)
        self._responder = Responder(self._unbounded, walls)

    def probe(self, thresholds: Floats, goal: Goal) -> list["_BoxProbe"]:
        # What unbounded moves attain says nothing of the box, so only `accept` may cut this short.
        screens = self._unbounded.probe(thresholds, Goal(goal.precision))
        probes = [_BoxProbe(screen) for screen in screens]
        batch = max(_MAX_CELLS_A_BATCH // self._ball.observations.size, 1)
        for _ in range(_MAX_PRICES):
            leeway = goal.leeway(np.array([probe.violation for probe in probes])).tolist()
            loose = [
                (probe, allowed)
                for probe, allowed in zip(probes, leeway, strict=True)
                if probe.is_loose(allowed, goal.accept)
            ]
            if not loose or perf_counter() > goal.deadline:
                break
            for start in range(0, len(loose), batch):
                self._tighten(loose[start : start + batch])
        return probes

    def tail_bound(self, threshold: float) -> float:
        ball, (price, profits) = self._ball, self._far_duals
        spared = self._unbounded.spare_tilt(np.array(price)) * (threshold - ball.outcomes).clip(0)
        values = np.maximum(self._unbounded.lags + profits, -spared)
        return float(price * ball.radius + ball.probabilities @ values)

    def _tighten(self, loose: list[tuple["_BoxProbe", float]]) -> None:
        rows = [
            (p.threshold, p.next_price(), 0.3 * max(allowed, 0.1 * (p.bound - p.violation)))
            for p, allowed in loose
        ]
        thresholds, prices, precisions = np.array(rows).T
        duals, responses = self._responder.respond(thresholds, prices, precisions)
        greater = duals.values.max(axis=1)
        bounds = duals.prices * self._ball.radius + greater @ self._ball.probabilities
        for k, (probe, _) in enumerate(loose):
            if bounds[k] < probe.bound:
                probe.tighten(bounds[k], Witness(duals.tilts[k], greater[k] - duals.values[k]))
            probe.learn(prices[k], responses[k])

    @cached_property
    def _far_duals(self) -> tuple[float, Floats]:
        """The best price and its profits at a threshold so high that both sides fall short."""
        ball, walls = self._ball, self._walls
        pull, rows = ball.benchmark - self._weights, np.arange(len(ball.outcomes))
        pulls = np.broadcast_to(pull, ball.observations.shape)
        low, high = 0.0, float(lengths(pull, ball.norm.dual))
        best, price = (high, np.zeros(len(rows))), high * (1 - 1e-10)
        while (high - low) * ball.radius > 1e-10 * (1 + high * ball.radius):
            found = walls.best_moves(rows, pulls, np.full(len(rows), price))
            if ball.probabilities @ lengths(found.moves, ball.norm) > ball.radius:
                low = price
            else:
                high, best = price, (max(price, found.prices.max()), found.profits)
            price = 0.5 * (low + high)
        return best


@dataclass(eq=False)
class _BoxProbe:
    """Cutting planes in the price: one response overspends the radius, and one does not."""

    screen: UnboundedProbe

    def __post_init__(self) -> None:
        target = self.screen.target
        ball = self._ball = target.ball
        self.threshold, self.bound = self.screen.threshold, self.screen.bound
        depths = self.threshold - ball.outcomes
        self.violation = float(
            ball.probabilities @ (np.maximum(depths + target.lags, 0.0) - np.maximum(depths, 0.0))
        )
        nothing = np.empty(0, np.intp), np.empty((0, len(target.weights)))
        self._cheap = Response(*nothing, self.violation, 0.0)
        self._dear: Response | None = None
        self._witness: Witness | None = None
        self._tries = 0
        self._spent_price, self._gap = -1.0, np.inf

    def is_loose(self, leeway: float, accept: float) -> bool:
        if self.bound <= self.violation + leeway or self.next_price() == self._spent_price:
            return False
        return self.bound > accept - 0.05 * abs(accept)

    def next_price(self) -> float:
        """Where the two responses earn the same; until one overspends, a step further down."""
        if self._dear is None:
            return self.screen.price * max(1 - 0.04 * (2**self._tries - 1), 0.0)
        dear, cheap = self._dear, self._cheap
        return max((dear.violation - cheap.violation) / (dear.cost - cheap.cost), 0.0)

    def tighten(self, bound: float, witness: Witness) -> None:
        self.bound, self._witness = float(bound), witness

    def learn(self, price: float, response: Response) -> None:
        self._tries += 1
        if response.cost > self._ball.radius:
            self._dear = response
        else:
            self._cheap = response
        share = self._dear_share()
        gain = self._dear.violation - self._cheap.violation if self._dear else 0.0
        self.violation = self._cheap.violation + share * gain
        # Responses are only as precise as the gap asks, so a price is repeated while it shrinks.
        gap = self.bound - self.violation
        self._spent_price, self._gap = price if gap > 0.5 * self._gap else -1.0, gap

    def witness(self) -> Witness:
        return self._witness or self.screen.witness()

    def cut(self) -> Cut:
        return self._transport().cut()

    def distribution(self) -> Distribution:
        return self._transport().distribution()

    def _dear_share(self) -> float:
        dear, cheap = self._dear, self._cheap
        if dear is None or dear.violation <= cheap.violation:
            return 0.0
        return (self._ball.radius - cheap.cost) / (dear.cost - cheap.cost)

    def _transport(self) -> Transport:
        ball, share = self._ball, self._dear_share()
        parts = [(1 - share, self._cheap), (share, self._dear or self._cheap)]
        return Transport(
            ball,
            self.screen.target.weights,
            self.threshold,
            np.concatenate([part.rows for _, part in parts]),
            np.concatenate([mix * ball.probabilities[part.rows] for mix, part in parts]),
            np.concatenate([part.moves for _, part in parts]),
        )
