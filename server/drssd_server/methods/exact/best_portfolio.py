"""The search for the best portfolio within the slack, given one that is known to be."""

from math import inf

from drssd_server.backends.adapter import Status
from drssd_server.dominance.adversary import Goal, Verdict
from drssd_server.methods.exact.master import FoundCut
from drssd_server.methods.exact.rounds import FINEST_PRECISION, TOLERANCE, Proven, Rounds, limit_for
from drssd_server.methods.mandate.objectives import gap_divisor, relative_gap
from drssd_server.methods.mandate.terms import Term
from drssd_server.methods.run import Run
from drssd_server.model.arrays import Floats
from drssd_server.model.result import Limit

# A blend holds a speck of everything in the anchor. These extra rounds look for a cleaner portfolio.
_CLEANING_ROUNDS = 3


class BestPortfolio:
    """Raises `lower` with cuts, and lowers `upper` by blending trials with the anchor.

    The worst violation is convex, so a blend's is at most the same blend of the two bounds.
    """

    def __init__(self, run: Run, objective: Term, anchor: Proven, cuts: list[FoundCut]) -> None:
        self._run, self._objective, self._anchor = run, objective, anchor
        self._slack = max(run.instance.slack, anchor.violation)
        self._anchor_value = objective.value(anchor.weights)
        self._is_blend = False
        self._last_trial: Floats | None = None
        self.lower, self.upper, self.best = -inf, self._anchor_value, anchor
        self.rounds = Rounds(run, self._slack)
        self._waiting_cuts = cuts

    def search(self) -> Limit | None:
        """Returns the limit that kept the gap open, if one did."""
        limit = self._cut_until_closed()
        if not self._is_closed() and self._last_trial is not None:
            # A trial's proof stops once it is rejected; a finished one lets the blend go further.
            self._judge(self._last_trial, Goal(self._precision()))
        return None if self._is_closed() else limit

    def _cut_until_closed(self) -> Limit | None:
        run, master, cleaning_rounds = self._run, self.rounds.master, 0
        while not (limit := run.limit_reached()):
            trial = master.solve()
            if isinstance(trial, Status):
                return limit_for(trial)
            self.lower = max(self.lower, trial.bound)
            if self._waiting_cuts:
                # Only now is there a lower bound, which their margin depends on.
                self.rounds.reuse(self._waiting_cuts, self._precision(), self._margin())
                self._waiting_cuts = []
                continue
            violation, added = self.best.violation, 0
            if self._is_blend or not self._is_closed():
                violation, added = self._explore(trial.weights)
            run.end_round(self.lower, self.upper, violation, len(master))
            if self._is_closed():
                cleaning_rounds += 1
                if not (self._is_blend and added and cleaning_rounds <= _CLEANING_ROUNDS):
                    return None
            gap = self.upper - self.lower
            if not added or self.rounds.has_stalled(gap, violation - self._slack):
                return Limit.PRECISION
        return limit

    def _explore(self, weights: Floats) -> tuple[float, int]:
        self._last_trial = weights
        accept = self._slack + (0.0 if self._margin() > 4 * TOLERANCE else 0.5 * TOLERANCE)
        verdict = self._judge(weights, Goal(self._precision(), accept=accept, reject=accept))
        if self.best.weights is weights:
            return verdict.attained, 0
        margin = self._margin()
        return verdict.attained, self.rounds.cut(weights, verdict, self._slack - margin, margin)

    def _judge(self, weights: Floats, goal: Goal) -> Verdict:
        verdict = self.rounds.judge(weights, goal)
        run, anchor = self._run, self._anchor
        if verdict.bound <= run.instance.slack + TOLERANCE:
            self._offer(Proven(weights, verdict.bound), is_blend=False)
        elif self._slack > anchor.violation:
            share = (self._slack - anchor.violation) / (verdict.bound - anchor.violation)
            blend = anchor.weights + share * (weights - anchor.weights)
            blend = blend.clip(run.feasible_set.lower, run.feasible_set.upper)
            rounding = run.instance.ball.rounding(run.instance.padded(blend))
            self._offer(Proven(blend, self._slack + rounding), is_blend=True)
        return verdict

    def _offer(self, portfolio: Proven, *, is_blend: bool) -> None:
        value = self._objective.value(portfolio.weights)
        is_cleaner = self._is_blend and not is_blend and self._is_closed(value)
        if (value < self.upper or is_cleaner) and self._run.feasible_set.holds(portfolio.weights):
            self.upper, self.best, self._is_blend = value, portfolio, is_blend

    def _is_closed(self, upper: float | None = None) -> bool:
        upper = self.upper if upper is None else upper
        return self.lower > -inf and relative_gap(self.lower, upper) <= self._run.options.gap

    def _margin(self) -> float:
        """A change in the slack that costs at most half the requested gap.

        The optimum is convex in the slack, so it is no steeper there than from the anchor.
        """
        room = self._slack - self._anchor.violation
        nearest_zero = min(max(self.lower, 0.0), self.upper)
        affordable = self._run.options.gap * gap_divisor(nearest_zero)
        return 0.5 * room * affordable / max(self._anchor_value - self.lower, 5 * affordable)

    def _precision(self) -> float:
        return max(0.4 * self._margin(), FINEST_PRECISION)
