"""Each objective as a term of about unit size."""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from drssd_server.methods.instance import Instance
from drssd_server.methods.mandate import terms
from drssd_server.model import mandate

# The least divisor of a relative gap, in scaled units; without it an optimum of 0 is never reached.
_GAP_FLOOR = 1e-3


@dataclass(frozen=True, eq=False)
class ScaledObjective:
    """`unit` times the term is the user's objective. With no term, it is the worst violation."""

    term: terms.Term | None
    unit: float


def relative_gap(lower: float, upper: float) -> float:
    """The gap between two bounds in scaled units."""
    return max(upper - lower, 0.0) / gap_divisor(lower)


def gap_divisor(lower: float) -> float:
    return max(abs(lower), _GAP_FLOOR)


def scaled_objective(instance: Instance) -> ScaledObjective:
    scale = instance.scale
    match instance.problem.objective:
        case mandate.MaxReturn():
            return ScaledObjective(terms.net_loss(instance), scale)
        case mandate.Linear(coefficients):
            unit = float(np.abs(coefficients).max()) or scale
            return _with_costs(instance, [terms.Dot(coefficients / unit)], unit)
        case mandate.MinNorm():
            return ScaledObjective(terms.Length(np.eye(instance.size) / 2), 1.0)
        case mandate.MinVariance():
            risk = terms.Squares(terms.deviations(instance, instance.returns))
            return ScaledObjective(risk, scale**2)
        case mandate.MeanVariance(risk_aversion):
            risk = terms.Squares(terms.deviations(instance, instance.returns))
            aversion = risk_aversion * scale
            parts = [terms.net_loss(instance), terms.Sum([risk], aversion)]
            size = max(aversion, 1.0)
            return ScaledObjective(terms.Sum(parts, 1 / size), scale * size)
        case mandate.MinCvar(confidence):
            loss = terms.TailLoss(instance.returns, instance.ball.probabilities, 1 - confidence)
            return _with_costs(instance, [loss], scale)
        case mandate.MinTrackingError():
            return ScaledObjective(terms.tracking_error(instance), scale)
        case mandate.Quadratic(matrix, coefficients):
            curvatures, axes = np.linalg.eigh(matrix)
            unit = float(max(np.abs(matrix).max(), np.abs(coefficients).max())) or scale
            curved = curvatures > 0
            root = np.sqrt(curvatures[curved])[:, None] * axes.T[curved] / sqrt(unit)
            return _with_costs(
                instance, [terms.Squares(root), terms.Dot(coefficients / unit)], unit
            )
        case mandate.MinViolation():
            return ScaledObjective(None, scale)


def _with_costs(instance: Instance, parts: list[terms.Term], unit: float) -> ScaledObjective:
    charged = terms.Sum(terms.costs(instance), instance.scale / unit)
    return ScaledObjective(terms.Sum([*parts, charged]), unit)
