"""Small seeded problems, each in the SDK's terms and in the textbook's."""

import numpy as np

import drssd
from tests.plain import Setting

NORMS = [2, 1, np.inf]
SUPPORTS = ["unbounded", "observed", "floor"]


def market(seed, rows=8, assets=4):
    """Heavy-tailed returns in percent, with more reward for more risk, so that dominance binds."""
    random = np.random.default_rng(seed)
    risks = np.linspace(1, 3, assets)
    noise = random.standard_t(4, (rows, assets)) + random.normal(size=(rows, 1))
    return (noise - noise.mean(axis=0)) * risks + 0.3 * risks


def setting(seed, norm=2, support="unbounded", radius=0.3, **size):
    returns = market(seed, **size)
    benchmark = np.random.default_rng(seed).dirichlet(np.full(returns.shape[1], 2.0))
    boxes = {
        "unbounded": None,
        "observed": (returns.min(axis=0), returns.max(axis=0)),
        "floor": (returns.min(axis=0) - 0.5, np.full(returns.shape[1], np.inf)),
    }
    return Setting(returns, benchmark, radius, norm, boxes[support])


def problem(case, **changes):
    support = "unbounded" if case.box is None else drssd.Box(*case.box)
    stated = {"radius": case.radius, "norm": case.norm, "support": support, "kind": "returns"}
    return drssd.Problem(case.returns, case.benchmark, **stated | changes)
