"""The posterior of the two-agent CRM: link(p_jk) = alpha_k + beta x_j.

Given beta the intercepts form a Markov chain, so forward-backward sums on a grid integrate them
out. Tables run [level of B, level of A, node of alpha, node of beta].
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from trialsim.core.errors import InputError
from trialsim.core.values import Floats, Ints
from trialsim.inference.compiled import compiled
from trialsim.inference.packing import unpacked
from trialsim.inference.quadrature import dot, smooth_step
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
    intercepts: list[float]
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
        tier = max(2, (patients - 1).bit_length())
        for widenings in range(_MAX_WIDENINGS + 1):
            if (tier, widenings) not in self._grids:
                self._grids[tier, widenings] = _Grid(self, 2**tier, _REACH * 1.5**widenings)
            grid = self._grids[tier, widenings]
            mass = _posterior(grid.table, grid.sizes, grid.first, grid.steps, data)
            means = _means(mass, grid.table, grid.sizes, grid.alphas, grid.betas, grid.too_toxic)
            *others, slope, too_toxic, at_edge = means.tolist()
            if at_edge < _MASS_AT_EDGE:
                break
        levels, too_toxic = len(self.means), min(1.0, max(0.0, too_toxic))
        return TwoAgentFit(others[:-levels], others[-levels:], slope, too_toxic, mass, grid.table)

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
        betas = rng.choice(fit.mass.shape[2], count, p=fit.mass[0].sum(axis=0) / fit.mass[0].sum())
        below = fit.mass[:, :, betas].cumsum(axis=1)
        alphas = (below < rng.random(count) * below[:, -1:]).sum(axis=1)
        levels_b = [fit.table[b][:, alphas[b], betas] for b in range(len(self.means))]
        return np.array(levels_b).T.reshape(count, -1)


class _Grid:
    """Nodes about one posterior standard deviation apart, `reach` prior ones to each side."""

    def __init__(self, model: TwoAgentModel, patients: int, reach: float) -> None:
        variance, sd = model.prior.variance, math.sqrt(model.prior.variance)
        information = (0.25 if model.model == "logistic" else 0.65) * patients
        # The first intercept's nodes are closer, since a tail probability is read off them.
        levels = np.arange(len(model.means))
        alpha_steps = np.where(levels, 1.5, 1.15) / math.sqrt(information + 2 / variance)
        # Only the first intercept's prior, and contrasts along agent A, pin down beta itself.
        largest = abs(model.effects).max() + 2 * sd
        contrast = information * len(model.means) * np.ptp(model.effects) ** 2 / 4
        beta_step = 1.45 / math.sqrt((1 + largest**2) / variance + contrast)
        log_betas = np.arange(-reach * sd, (reach + 0.5) * sd, beta_step)

        halves = np.ceil(reach * sd * np.sqrt(levels + 1) / alpha_steps)
        self.sizes: Ints = (2 * halves + 1).astype(np.int64)
        offsets = alpha_steps[:, None] * (np.arange(self.sizes.max()) - halves[:, None])
        # Both are given at every node, like the toxicities, so that each mean is one long sum.
        self.alphas = np.repeat(
            (model.means[:, None] + offsets)[:, :, None], len(log_betas), axis=2
        )
        self.betas = np.tile(np.exp(model.prior.log_slope_mean + log_betas), (offsets.shape[1], 1))
        slopes = np.outer(model.effects, np.exp(log_betas))
        self.table = model.unlink(self.alphas[:, None] + slopes[None, :, None, :])
        self.first = np.exp(-np.add.outer(offsets[0] ** 2, log_betas**2) / (2 * variance))
        self.steps = np.zeros((len(halves), self.sizes.max() ** 2))
        for level, (below, size) in enumerate(pairwise(self.sizes)):
            jumps = (
                np.subtract.outer(offsets[level + 1, :size], offsets[level, :below]).ravel() / sd
            )
            self.steps[level, : len(jumps)] = np.exp(-np.minimum(jumps**2 / 2, 200))
        linear = self.alphas[0] + slopes[0] - model.link(model.target)
        self.too_toxic = smooth_step(
            (linear if model.model == "logistic" else -linear) / alpha_steps[0]
        )


@compiled
def busiest_level(data: Ints, doses: int, levels_b: int) -> int:
    """The most patients at any one level of agent B."""
    dlts, tolerated, partly_at, _ = unpacked(data, doses)
    patients = np.zeros(levels_b, np.int64)
    for dose in range(doses):
        patients[dose % levels_b] += dlts[dose] + tolerated[dose]
    for dose in partly_at:
        patients[(dose - 1) % levels_b] += 1
    return int(patients.max())


@compiled
def _total(values: Floats) -> float:
    total = 0.0
    for node in range(len(values)):
        total += values[node]
    return total


@compiled
def _rescale(values: Floats) -> None:
    scale = 1 / max(_total(values), 1e-300)
    for node in range(len(values)):
        values[node] *= scale


@compiled
def _include(into: Floats, toxicity: Floats, base: float, slope: float, factors: int) -> int:
    """Multiply by one patient's factor, base + slope p, and count it."""
    for node in range(len(into)):
        value = into[node] * (base + slope * toxicity[node])
        into[node] = value if value > 1e-100 else 0.0
    if factors % 16 == 15:
        _rescale(into)
    return factors + 1


@compiled
def _likelihood(into: Floats, table: Floats, level_b: int, data: Ints) -> None:
    """The likelihood of the patients at one level of agent B, up to a factor."""
    levels_b, levels_a = table.shape[0], table.shape[1]
    dlts, tolerated, partly_at, weights = unpacked(data, levels_a * levels_b)
    dlts, tolerated = dlts[level_b::levels_b], tolerated[level_b::levels_b]
    toxicity, factors = table[level_b].reshape(levels_a, -1), 0
    into.fill(1.0)
    # Each round takes one patient of each kind, so no kind alone can drive the product to zero.
    for turn in range(max(dlts.max(), tolerated.max())):
        for level_a in range(levels_a):
            if turn < dlts[level_a]:
                factors = _include(into, toxicity[level_a], 0.0, 1.0, factors)
            if turn < tolerated[level_a]:
                factors = _include(into, toxicity[level_a], 1.0, -1.0, factors)
    for patient, dose in enumerate(partly_at):
        level_a, own_b = divmod(dose - 1, levels_b)
        if own_b == level_b and weights[patient]:
            factors = _include(into, toxicity[level_a], 1.0, -weights[patient], factors)


@compiled
def _copy(into: Floats, source: Floats) -> None:
    for node in range(len(into)):
        into[node] = source[node]


@compiled
def _multiply(into: Floats, factor: Floats) -> None:
    """Multiply, and rescale if the product drifts towards the end of the floating-point range."""
    total = 0.0
    for node in range(len(into)):
        into[node] *= factor[node]
        total += into[node]
    if not 1e-30 < total < 1e30:
        _rescale(into)


@compiled
def _posterior(table: Floats, sizes: Ints, first: Floats, steps: Floats, data: Ints) -> Floats:
    """For each level of agent B, the joint posterior of its intercept and beta, up to a factor."""
    levels, shape = len(sizes), (len(sizes), table.shape[2], table.shape[3])
    likelihood, mass = np.empty(shape), np.zeros(shape)
    for level in range(levels):
        own, forward = likelihood[level, : sizes[level]].ravel(), mass[level, : sizes[level]]
        _likelihood(own, table, level, data)
        if level:
            np.dot(_step(steps, sizes, level), mass[level - 1, : sizes[level - 1]], forward)
        else:
            _copy(forward.ravel(), first.ravel())
        _multiply(forward.ravel(), own)
    behind = np.empty(shape[1:])
    for level in range(levels - 2, -1, -1):
        later = behind[: sizes[level]]
        np.dot(_step(steps, sizes, level + 1).T, likelihood[level + 1, : sizes[level + 1]], later)
        _multiply(mass[level, : sizes[level]].ravel(), later.ravel())
        if level:
            _multiply(likelihood[level, : sizes[level]].ravel(), later.ravel())
    return mass


@compiled
def _step(steps: Floats, sizes: Ints, level: int) -> Floats:
    """The prior's weight on each move from the level below's nodes to this level's."""
    return steps[level - 1, : sizes[level] * sizes[level - 1]].reshape(
        sizes[level], sizes[level - 1]
    )


@compiled
def _means(
    mass: Floats, table: Floats, sizes: Ints, alphas: Floats, betas: Floats, too_toxic: Floats
) -> Floats:
    """Toxicities, intercepts, beta, Pr(p_11 > target), and the most mass at any edge."""
    levels_b, levels_a = table.shape[0], table.shape[1]
    doses = levels_a * levels_b
    means = np.zeros(doses + levels_b + 3)
    for b in range(levels_b):
        own, flat = mass[b, : sizes[b]], mass[b, : sizes[b]].ravel()
        total = _total(flat)
        means[doses + b] = dot(flat, alphas[b].ravel()) / total
        for a in range(levels_a):
            means[a * levels_b + b] = dot(flat, table[b, a].ravel()) / total
        means[-1] = max(means[-1], _total(own[0]) / total, _total(own[-1]) / total)
        if b == 0:
            means[-3], means[-2] = (
                dot(flat, betas.ravel()) / total,
                dot(flat, too_toxic.ravel()) / total,
            )
            means[-1] = max(means[-1], own[:, 0].sum() / total, own[:, -1].sum() / total)
    return means
