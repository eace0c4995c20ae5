"""The posterior of p = s ^ exp(a + b z), for patients with biomarker z."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np

from trialsim.core.values import Floats

Direction = Literal["safer", "riskier", "unknown"]

LARGEST_VALUE = 1e9
"""Beyond this, values count as this. Any usable slope has made them certain long before."""

_REACH = 6.0


class Observation(NamedTuple):
    """One patient. `weight` is their share of follow-up, and None after a DLT."""

    dose: int
    biomarker: float
    weight: float | None


class BiomarkerFit(NamedTuple):
    """The evidence for an ordering, the posterior means under it, and the posterior itself."""

    log_evidence: float
    a: float
    b: float
    mass: Floats
    nodes: tuple[Floats, Floats]


class BiomarkerModel:
    """The trapezoid rule in a, and in b Gauss-Legendre panels that narrow towards 0."""

    def __init__(
        self,
        skeleton: Sequence[float],
        variance: float,
        slope_variance: float,
        direction: Direction,
        patients: int,
    ) -> None:
        self.labels = np.log(skeleton)
        self.variance, self.slope_variance, self.direction = variance, slope_variance, direction
        spacing = min(0.4, 1 / math.sqrt(0.65 * patients + 1 / variance))
        reach = math.ceil(max(_REACH * math.sqrt(variance), 3) / spacing)
        self.intercepts = spacing * np.arange(-reach, reach + 1.0)
        self.panel_nodes = max(6, math.ceil(1.3 * math.sqrt(patients)))

    def fit(self, observations: Sequence[Observation], ranks: Sequence[int]) -> BiomarkerFit:
        """The posterior under the ordering that gives each dose its rank."""
        largest = max((abs(each.biomarker) for each in observations), default=0.0)
        halvings = math.ceil(math.log2(max(4.0, largest * math.sqrt(self.slope_variance))))
        slopes, log_mass = _slopes(self, halvings)
        log_mass = log_mass.copy()
        for dose, biomarker, weight in observations:
            term = _finished_term if weight in (None, 1) else _term
            log_mass += term(self, halvings, ranks[dose - 1], biomarker, weight)
        peak = float(log_mass.max())
        mass = np.exp(np.maximum(log_mass - peak, -100))
        total = float(mass.sum())
        a, b = mass.sum(axis=1) @ self.intercepts / total, mass.sum(axis=0) @ slopes / total
        return BiomarkerFit(
            peak + math.log(total), float(a), float(b), mass, (self.intercepts, slopes)
        )

    def toxicity(self, a: float, b: float, biomarker: float) -> Floats:
        """The DLT probability of each rank, for one patient."""
        return np.asarray(np.exp(self.labels * _scale(a + b * biomarker)))

    def interval(self, fit: BiomarkerFit, biomarker: float, level: float) -> tuple[Floats, Floats]:
        """The equal-tailed credible interval of each rank's toxicity, for one patient."""
        values = np.add.outer(fit.nodes[0], fit.nodes[1] * biomarker).ravel()
        spacing = self.intercepts[1] - self.intercepts[0]
        # Spreading each node over its cell keeps the quantiles from moving in steps.
        spread = np.add.outer(values, spacing * np.linspace(-0.45, 0.45, 10)).ravel()
        tails, weights = [(1 - level) / 2, (1 + level) / 2], np.repeat(fit.mass.ravel(), 10)
        high, low = np.quantile(spread, tails, weights=weights, method="inverted_cdf")
        return self.toxicity(low, 0, 0), self.toxicity(high, 0, 0)

    def log_likelihood(
        self, observations: Sequence[Observation], ranks: Sequence[int], a: float, b: float
    ) -> float:
        """The log-likelihood at one point."""
        total = 0.0
        for dose, biomarker, weight in observations:
            scale = math.exp(min(max(a + b * biomarker, -300), 300))
            log_p = float(self.labels[ranks[dose - 1]]) * scale
            total += log_p if weight is None else math.log(1 - weight - weight * math.expm1(log_p))
        return total


@lru_cache(maxsize=32)
def _slopes(model: BiomarkerModel, halvings: int) -> tuple[Floats, Floats]:
    edges = np.array([0, *2.0 ** np.arange(-halvings, 2), 3.5, _REACH])
    points, weights = np.polynomial.legendre.leggauss(model.panel_nodes)
    halves = np.diff(edges)[:, None] / 2
    sizes = (edges[:-1, None] + halves * (1 + points)).ravel()
    widths = (halves * weights).ravel()
    signs = {"safer": [1], "riskier": [-1], "unknown": [-1, 1]}[model.direction]
    slopes = np.outer(signs, sizes).ravel() * math.sqrt(model.slope_variance)
    log_prior = np.tile(np.log(widths) - sizes**2 / 2, len(signs))
    return slopes, np.add.outer(-(model.intercepts**2) / (2 * model.variance), log_prior)


def _term(
    model: BiomarkerModel, halvings: int, rank: int, biomarker: float, weight: float | None
) -> Floats:
    slopes = _slopes(model, halvings)[0]
    log_p = np.outer(model.labels[rank] * np.exp(model.intercepts), _scale(slopes * biomarker))
    return log_p if weight is None else np.log(1 - weight - weight * np.expm1(log_p))


_finished_term = lru_cache(maxsize=400)(_term)
"""A finished patient's term is needed again at every later decision of the trial."""


def _scale(exponent: Any) -> Any:
    return np.exp(np.minimum(np.maximum(exponent, -300.0), 300.0))
