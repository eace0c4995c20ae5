"""The posterior of the two-agent CRM: link(p_jk) = alpha_k + beta x_j.

Given beta the intercepts form a Markov chain, so forward-backward sums on a grid integrate them
out. Tables run [level of B, level of A, node of alpha, node of beta].
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from trialsim.core.errors import InputError
from trialsim.core.values import Floats, Ints
from trialsim.inference.compiled import compiled
from trialsim.inference.packing import unpacked
from trialsim.inference.quadrature import smooth_step
from trialsim.inference.skeletons import Model

_REACH = 4.5
_MASS_AT_EDGE = 2e-4
_MAX_WIDENINGS = 4


class TwoAgentPrior(NamedTuple):
    """Means of the first intercept and of log beta, and the variance of every term."""

    intercept_mean: float
    log_slope_mean: float
    variance: float


DEFAULT_PRIORS = {"logistic": TwoAgentPrior(-8, 5, 0.5), "power": TwoAgentPrior(5.5, 3, 0.3)}


class TwoAgentFit(NamedTuple):
    """Posterior means, with `toxicity` by dose level, and the mass that they came from."""

    toxicity: list[float]
    intercepts: Floats
    slope: float
    lowest_too_toxic: float
    mass: Floats
    table: Floats


class TwoAgentModel:
    """Chooses a grid to suit the prior and the data, and keeps those it has built."""

    def __init__(
        self,
        elicited_a: Sequence[float],
        elicited_b: Sequence[float],
        model: Model,
        prior: TwoAgentPrior,
        target: float,
    ) -> None:
        self.model, self.prior, self.target = model, prior, target
        self.effects = self.link(np.array(elicited_a)) - prior.intercept_mean
        """beta x_j at the prior's centre."""
        if (self.effects <= 0).any() if model == "logistic" else (self.effects >= 0).any():
            raise InputError("must stand for a DLT rate below elicited_a[1].", "intercept_mean")
        steps = self.link(np.array(elicited_b))
        self.means = prior.intercept_mean + steps - steps[0]
        self._grids: dict[tuple[int, int], _Grid] = {}

    def link(self, toxicity: Any) -> Any:
        """The scale on which the model is linear."""
        return logit(toxicity) if self.model == "logistic" else np.log(-np.log(toxicity))

    def unlink(self, linear: Any) -> Any:
        """The DLT probability at this point of that scale."""
        return expit(linear) if self.model == "logistic" else np.exp(-np.exp(np.minimum(linear, 7)))

    def fit(self, data: Ints, patients: int) -> TwoAgentFit:
        """The posterior, on a grid that resolves this many patients at one level of agent B."""
        tier = max(2, math.ceil(math.log2(max(1, patients))))
        for widenings in range(_MAX_WIDENINGS + 1):
            if (tier, widenings) not in self._grids:
                self._grids[tier, widenings] = _Grid(self, 2**tier, _REACH * 1.5**widenings)
            grid = self._grids[tier, widenings]
            mass = _posterior(grid.table, grid.sizes, grid.first, grid.steps, data)
            means = _means(mass, grid.table, grid.sizes, grid.alphas, grid.betas, grid.too_toxic)
            if means[-1] < _MASS_AT_EDGE:
                break
        doses = len(self.effects) * len(self.means)
        too_toxic = min(1.0, max(0.0, float(means[-2])))
        return TwoAgentFit(
            means[:doses].tolist(), means[doses:-3], means[-3], too_toxic, mass, grid.table
        )

    def plug_in(self, fit: TwoAgentFit) -> list[float]:
        """The toxicities at the parameters' posterior means."""
        slopes = self.effects * fit.slope / math.exp(self.prior.log_slope_mean)
        toxicity: list[float] = self.unlink(np.add.outer(slopes, fit.intercepts)).ravel().tolist()
        return toxicity

    def interval(self, fit: TwoAgentFit, level: float) -> Floats:
        """Two rows: the ends of each dose's equal-tailed credible interval."""
        tails = [(1 - level) / 2, (1 + level) / 2]
        ends = [
            np.quantile(fit.table[b, a], tails, weights=fit.mass[b], method="inverted_cdf")
            for a in range(len(self.effects))
            for b in range(len(self.means))
        ]
        return np.array(ends).T

    def draws(self, fit: TwoAgentFit, rng: np.random.Generator, count: int) -> Floats:
        """Rows of toxicities by dose. Given beta, the intercepts are taken at one quantile."""
        betas = rng.choice(fit.mass.shape[2], count, p=fit.mass[0].sum(axis=0))
        below = fit.mass[:, :, betas].cumsum(axis=1)
        alphas = (below < rng.random(count) * below[:, -1:]).sum(axis=1)
        levels_b = [fit.table[b][:, alphas[b], betas] for b in range(len(self.means))]
        return np.array(levels_b).T.reshape(count, -1)


class _Grid:
    """Nodes about one posterior standard deviation apart, `reach` prior ones to each side."""

    def __init__(self, model: TwoAgentModel, patients: int, reach: float) -> None:
        variance, sd = model.prior.variance, math.sqrt(model.prior.variance)
        information = (0.25 if model.model == "logistic" else 0.65) * patients
        alpha_step = 1.15 / math.sqrt(information + 2 / variance)
        # Only the first intercept's prior, and contrasts along agent A, pin down beta itself.
        largest = abs(model.effects).max() + 2 * sd
        contrast = information * len(model.means) * np.ptp(model.effects) ** 2 / 4
        beta_step = 1.3 / math.sqrt((1 + largest**2) / variance + contrast)
        log_betas = np.arange(-reach * sd, (reach + 0.5) * sd, beta_step)
        self.betas = np.exp(model.prior.log_slope_mean + log_betas)

        halves = np.ceil(reach * sd * np.sqrt(np.arange(len(model.means)) + 1) / alpha_step)
        self.sizes: Ints = (2 * halves + 1).astype(np.int64)
        offsets = alpha_step * (np.arange(self.sizes[-1]) - halves[:, None])
        self.alphas = model.means[:, None] + offsets
        slopes = np.outer(model.effects, np.exp(log_betas))
        self.table = model.unlink(self.alphas[:, None, :, None] + slopes[None, :, None, :])
        self.first = np.exp(-np.add.outer(offsets[0] ** 2, log_betas**2) / (2 * variance))
        jumps = (offsets[1:, :, None] - offsets[:-1, None, :]) / sd
        self.steps = np.where(abs(jumps) < reach + 1, np.exp(-(jumps**2) / 2), 0.0)
        linear = self.alphas[0, :, None] + slopes[0] - model.link(model.target)
        self.too_toxic = smooth_step(
            (linear if model.model == "logistic" else -linear) / alpha_step
        )


@compiled
def _rescale(values: Floats) -> None:
    total = 0.0
    for node in range(len(values)):
        total += values[node]
    scale = 1 / max(total, 1e-300)
    for node in range(len(values)):
        values[node] *= scale


@compiled
def _likelihood(into: Floats, table: Floats, level_b: int, data: Ints) -> None:
    """The likelihood of the patients at one level of agent B, up to a factor."""
    levels_b, levels_a = table.shape[0], table.shape[1]
    dlts, tolerated, partly_at, weights = unpacked(data, levels_a * levels_b)
    into[:], factors = 1.0, 0
    # Each round takes one patient of each kind, so no kind alone can drive the product to zero.
    for turn in range(max(dlts.max(), tolerated.max(), len(weights))):
        for term in range(2 * levels_a + 1):
            if term < 2 * levels_a:
                level_a, dlt = term % levels_a, term < levels_a
                if turn >= (dlts if dlt else tolerated)[level_a * levels_b + level_b]:
                    continue
                base, slope = (0.0, 1.0) if dlt else (1.0, -1.0)
            elif turn < len(weights) and (partly_at[turn] - 1) % levels_b == level_b:
                level_a, base, slope = (partly_at[turn] - 1) // levels_b, 1.0, -weights[turn]
            else:
                continue
            toxicity = table[level_b, level_a].ravel()
            for node in range(len(into)):
                value = into[node] * (base + slope * toxicity[node])
                into[node] = value if value > 1e-100 else 0.0
            factors += 1
            if factors % 16 == 0:
                _rescale(into)


@compiled
def _carry(into: Floats, step: Floats, message: Floats, sources: int) -> None:
    for node in range(len(into)):
        row = into[node]
        row[:] = 0.0
        for source in range(sources):
            weight, other = step[node, source], message[source]
            if weight:
                for beta in range(len(row)):
                    row[beta] += weight * other[beta]


@compiled
def _multiply(into: Floats, factor: Floats) -> None:
    for node in range(len(into)):
        into[node] *= factor[node]


@compiled
def _posterior(table: Floats, sizes: Ints, first: Floats, steps: Floats, data: Ints) -> Floats:
    """For each level of agent B, the joint posterior of its intercept and beta."""
    levels, shape = len(sizes), (len(sizes), table.shape[2], table.shape[3])
    likelihood, mass = np.empty(shape), np.zeros(shape)
    mass[0, : sizes[0]] = first[: sizes[0]]
    for level in range(levels):
        own = likelihood[level, : sizes[level]].ravel()
        _likelihood(own, table, level, data)
        if level:
            _carry(mass[level, : sizes[level]], steps[level - 1], mass[level - 1], sizes[level - 1])
        _multiply(mass[level, : sizes[level]].ravel(), own)
        _rescale(mass[level, : sizes[level]].ravel())
    behind = np.empty(shape[1:])
    for level in range(levels - 2, -1, -1):
        later = behind[: sizes[level]]
        _carry(later, steps[level].T, likelihood[level + 1], sizes[level + 1])
        _rescale(later.ravel())
        _multiply(likelihood[level, : sizes[level]].ravel(), later.ravel())
        _multiply(mass[level, : sizes[level]].ravel(), later.ravel())
        _rescale(mass[level, : sizes[level]].ravel())
    return mass


@compiled
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for node in range(len(first)):
        total += first[node] * second[node]
    return total


@compiled
def _means(
    mass: Floats, table: Floats, sizes: Ints, alphas: Floats, betas: Floats, too_toxic: Floats
) -> Floats:
    """Toxicities, intercepts, beta, Pr(p_11 > target), and the most mass at any edge."""
    levels_b, levels_a = table.shape[0], table.shape[1]
    doses = levels_a * levels_b
    means = np.zeros(doses + levels_b + 3)
    for b in range(levels_b):
        own = mass[b, : sizes[b]]
        for a in range(levels_a):
            means[a * levels_b + b] = _dot(own.ravel(), table[b, a].ravel())
        for node in range(sizes[b]):
            means[doses + b] += alphas[b, node] * own[node].sum()
        means[-1] = max(means[-1], own[0].sum(), own[-1].sum())
    for node in range(sizes[0]):
        means[-3] += _dot(mass[0, node], betas)
    means[-2] = _dot(mass[0, : sizes[0]].ravel(), too_toxic.ravel())
    means[-1] = max(means[-1], mass[0, :, 0].sum(), mass[0, :, -1].sum())
    return means
