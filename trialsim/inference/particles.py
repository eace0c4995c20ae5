"""The EffTox posterior by weighting fixed draws from the prior.

Each outcome is fitted alone, with event times taken as independent. The association between the
outcomes then shifts the results, by an amount found from resampled pairs. No random generator is
used, so the same data always give the same answer.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from operator import add
from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaincinv, log_expit, ndtri

from trialsim.core.errors import InputError
from trialsim.core.values import Floats, Ints
from trialsim.inference import particle_loops as loops
from trialsim.inference.efftox import (
    EVENT,
    INTERVALS,
    PENDING,
    PRIOR_HAZARDS,
    CurvePrior,
    Record,
    Summary,
    exposure,
)
from trialsim.inference.particle_loops import HAZARD_DRAWS, Singles

MOST_PARTICLES = 2**20
_REFINEMENT = 4


class Precision(NamedTuple):
    """Draws for each outcome, pairs for the association, and the sample size to insist on."""

    particles: int
    pairs: int
    sample_size: float


SIMULATION = Precision(2**14, 2**11, 100)
LIVE = Precision(2**18, 2**15, 2000)


class _Margin(NamedTuple):
    """One outcome's posterior: its means and tail probabilities, and an unweighted sample."""

    moments: Floats
    sample: Singles
    slots: Ints
    """Which draw of the hazards goes with each member of the sample."""
    sample_size: float


Priors = tuple[CurvePrior, CurvePrior]

_NOBODY = np.empty((0, 3), np.int64)
_NO_SURVIVAL = np.empty((0, HAZARD_DRAWS), np.float32)


def posterior(
    priors: Priors, records: Sequence[Record], dispersion: float, precision: Precision
) -> Summary:
    """The posterior given these patients."""
    cells, partial = [0] * (4 * len(priors[0].doses)), []
    for dose, efficacy, toxicity in records:
        if PENDING in (efficacy.status, toxicity.status):
            partial.append((dose, efficacy, toxicity))
        else:
            cells[4 * dose + 2 * efficacy.status + toxicity.status] += 1
    sides = []
    for side, prior in enumerate(priors):
        counts, waiting, times = _counts(cells, side), [], []
        for dose, *outcomes in partial:
            status, time = outcomes[side]
            if status != PENDING:
                counts[2 * dose + status] += 1
            waiting.append(dose if status == PENDING and time > 0 else -1)
            times.append(time if status == PENDING else 0.0)
        seen = (outcomes[side] for _, *outcomes in records)
        events = [time for status, time in seen if status == EVENT and not math.isnan(time)]
        free = survival(times, events, dispersion)
        sides.append(
            (_margin(side, prior, counts, np.array(waiting, np.int64), free, precision), free)
        )
    statuses = np.array(
        [(dose, one.status, other.status) for dose, one, other in partial], np.int64
    )
    return _joined(priors, cells, statuses.reshape(-1, 3), sides)


@lru_cache(maxsize=512)  # Look-ahead meets the same counts again and again.
def complete_posterior(priors: Priors, cells: tuple[int, ...]) -> Summary:
    """As `posterior` at the precision of simulation, from each dose's counts of patients with
    neither event, a DLT only, a response only, and both."""
    margins = (_complete_margin(side, priors[side], tuple(_counts(cells, side))) for side in (0, 1))
    return _joined(priors, cells, _NOBODY, [(margin, _NO_SURVIVAL) for margin in margins])


@lru_cache(maxsize=1024)
def _complete_margin(side: int, prior: CurvePrior, counts: tuple[int, ...]) -> _Margin:
    return _margin(side, prior, counts, np.empty(0, np.int64), _NO_SURVIVAL, SIMULATION)


def _counts(cells: Sequence[int], side: int) -> list[int]:
    """For each dose, the patients without and with one outcome."""
    if side == 0:
        return list(map(add, cells[0::2], cells[1::2]))
    return [
        cells[cell] + cells[cell + 2]
        for base in range(0, len(cells), 4)
        for cell in (base, base + 1)
    ]


def _joined(
    priors: Priors, cells: Sequence[int], partial: Ints, sides: list[tuple[_Margin, Singles]]
) -> Summary:
    (first, first_free), (second, second_free) = sides
    moments = np.array([first.moments, second.moments])
    loops.associate(
        moments,
        np.array(cells),
        partial,
        (first.sample, first.slots, first_free, priors[0].limit),
        (second.sample, second.slots, second_free, priors[1].limit),
        _associations(len(first.slots)),
    )
    (efficacy, efficacious), (toxicity, unsafe) = moments.tolist()
    size, samples = min(first.sample_size, second.sample_size), (first.sample, second.sample)
    return Summary(efficacy, toxicity, efficacious, [1 - each for each in unsafe], size, samples)


def _margin(
    side: int,
    prior: CurvePrior,
    counts: Sequence[int],
    waiting: Ints,
    survival: Singles,
    precision: Precision,
) -> _Margin:
    particles, tally = precision.particles, np.array(counts, np.float32)
    while True:
        probabilities, logs = tabulated(prior, particles)
        weights = np.exp(loops.log_weights(logs, tally))
        moments, sample, slots, size = loops.weigh(
            weights, probabilities, waiting, survival, prior.limit, _places(precision.pairs, side)
        )
        if size >= precision.sample_size or particles >= MOST_PARTICLES:
            return _Margin(moments, sample, slots, size)
        particles = min(particles * _REFINEMENT, MOST_PARTICLES)


@lru_cache(maxsize=12)
def tabulated(prior: CurvePrior, particles: int) -> tuple[Singles, Singles]:
    """Each particle's probability at each dose; and log(1 - p), log p by dose, then its weight."""
    from scipy.stats import qmc  # Slow to import, and needed only here.

    terms = len(prior.location)
    kept: list[Floats] = []
    sobol = qmc.Sobol(terms, seed=np.random.default_rng(0))
    powers = np.vander(prior.doses, terms, increasing=True)
    # Drawing the intercept from half its Cauchy prior's width doubles the draws where data put it.
    narrowing = np.array([0.5 if prior.family == "cauchy" else 1.0, 1.0, 1.0])[:terms]
    while sum(map(len, kept)) < particles:
        if len(kept) >= 64:
            raise InputError("the prior gives almost no weight to curves that rise with dose.")
        uniforms = sobol.random(particles) + 2.0**-31
        standard = np.tan(np.pi * (uniforms - 0.5)) if prior.family == "cauchy" else ndtri(uniforms)
        draws = prior.location + standard * narrowing * prior.scale
        bend = 2 * draws[:, 2] if terms == 3 else 0.0
        least = np.minimum(
            draws[:, 1] + bend * prior.doses[0], draws[:, 1] + bend * prior.doses[-1]
        )
        kept.append(draws[(least > 0) & (draws[:, 1] <= prior.max_slope)])
    draws = np.concatenate(kept)[:particles]
    logits = np.einsum("dt,pt->dp", powers, draws).clip(-60, 60)
    spread = ((draws[:, 0] - prior.location[0]) / prior.scale[0]) ** 2
    logs = np.empty((2 * len(logits) + 1, particles), np.float32)
    logs[0:-1:2], logs[1:-1:2] = log_expit(-logits), log_expit(logits)
    logs[-1] = np.log1p(spread / narrowing[0] ** 2) - np.log1p(spread)
    return np.ascontiguousarray(expit(logits.clip(-16, 16)), np.float32), logs


def survival(times: list[float], events: list[float], dispersion: float) -> Singles:
    """S(t) for each time, under draws from the hazards' posterior given the event times."""
    counts = [0] * INTERVALS
    for time in events:
        counts[min(max(math.ceil(time - 1e-9) - 1, 0), INTERVALS - 1)] += 1
    rates = 1 / dispersion + exposure(events).sum(axis=0)
    gammas = np.array([_gammas(place, count, dispersion) for place, count in enumerate(counts)])
    return np.exp(loops.log_survival((exposure(times) / rates).astype(np.float32), gammas))


@lru_cache(maxsize=1024)
def _gammas(interval: int, events: int, dispersion: float) -> Singles:
    shape = PRIOR_HAZARDS[interval] / dispersion + events
    # Tiny hazards are all the same to a survival curve, and slow the arithmetic.
    return np.asarray(gammaincinv(shape, _strata(HAZARD_DRAWS, interval)).clip(1e-12), np.float32)


def _strata(count: int, shuffle: int) -> Floats:
    return (np.random.default_rng(shuffle).permutation(count) + 0.5) / count


@lru_cache(maxsize=4)
def _associations(pairs: int) -> Singles:
    return np.asarray(np.tanh(ndtri(_strata(pairs, INTERVALS)) / 2), np.float32)


@lru_cache(maxsize=8)
def _places(pairs: int, side: int) -> Ints:
    """Where in the sample each resampled particle goes, so that the two outcomes pair at random."""
    return np.random.default_rng(INTERVALS + 1 + side).permutation(pairs)
