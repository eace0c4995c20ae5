"""The LO-EffTox posterior by data augmentation, as Jin and others (2014) describe it.

A sweep imputes the pending outcomes, then updates the dose curves and their association, the
hazards, and the parameter of the Clayton copula that joins a patient's two event times.
Index 0 is efficacy and index 1 toxicity throughout.
"""

import math
from collections.abc import Sequence

import numpy as np

from trialsim.core.values import Floats, Ints
from trialsim.inference.compiled import compiled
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

_COPULA_SHAPE = _COPULA_RATE = 0.2
_TINY = 1e-300


def posterior(
    priors: tuple[CurvePrior, CurvePrior],
    records: Sequence[Record],
    dispersion: float,
    sweeps: int,
    seed: int,
) -> Summary:
    """The posterior given these patients, from `sweeps` sweeps after a tenth as many to settle."""
    doses = np.array([record[0] for record in records], np.int64)
    statuses = np.array([(each[1].status, each[2].status) for each in records], np.int64).reshape(
        -1, 2
    )
    times = np.array([(each[1].time, each[2].time) for each in records], float).reshape(-1, 2)
    timed_events = (statuses == EVENT) & ~np.isnan(times)
    times = np.nan_to_num(times)
    onsets = np.where(timed_events, np.ceil(times - 1e-9).clip(1, INTERVALS) - 1, -1).astype(
        np.int64
    )
    # A straight line is a quadratic whose last coefficient has no spread.
    settings = np.array(
        [
            [
                *(*each.location, 0.0)[:3],
                *(*each.scale, 0.0)[:3],
                each.max_slope,
                each.family == "cauchy",
            ]
            for each in priors
        ]
    )
    levels = np.array(priors[0].doses)
    draws = _sample(
        levels, settings, doses, statuses, exposure(times), onsets, dispersion, sweeps, seed
    )
    efficacy, toxicity = draws.mean(axis=0).tolist()
    prob_efficacious = (draws[:, 0] > priors[0].limit).mean(axis=0).tolist()
    prob_safe = (draws[:, 1] < priors[1].limit).mean(axis=0).tolist()
    return Summary(
        efficacy, toxicity, prob_efficacious, prob_safe, math.inf, (draws[:, 0].T, draws[:, 1].T)
    )


@compiled
def _cell(efficacy: float, toxicity: float, association: float, a: int, b: int) -> float:
    margins = (efficacy if a else 1 - efficacy) * (toxicity if b else 1 - toxicity)
    return margins * (1 + association * (a - efficacy) * (b - toxicity))


@compiled
def _log_outcomes(chances: Floats, psi: float, counts: Ints) -> float:
    total, association = 0.0, math.tanh(psi / 2)
    for dose in range(len(counts)):
        for a in range(2):
            for b in range(2):
                if counts[dose, a, b]:
                    chance = _cell(chances[0, dose], chances[1, dose], association, a, b)
                    total += counts[dose, a, b] * math.log(max(chance, _TINY))
    return total


@compiled
def _log_curve_prior(curve: Floats, setting: Floats, levels: Floats) -> float:
    least = min(curve[1] + 2 * curve[2] * levels[0], curve[1] + 2 * curve[2] * levels[-1])
    if least <= 0 or curve[1] > setting[6]:
        return -math.inf
    total = 0.0
    for term in range(3):
        if setting[3 + term]:
            spread = ((curve[term] - setting[term]) / setting[3 + term]) ** 2
            total -= math.log1p(spread) if setting[7] else spread / 2
    return total


@compiled
def _fill_chances(chances: Floats, curve: Floats, levels: Floats) -> None:
    for dose, x in enumerate(levels):
        chances[dose] = 1 / (1 + math.exp(min(700.0, -curve[0] - x * (curve[1] + x * curve[2]))))


@compiled
def _accepts(log_ratio: float) -> bool:
    return -np.random.exponential() < log_ratio


@compiled
def _update_curves(
    curves: Floats, chances: Floats, psi: float, counts: Ints, settings: Floats, levels: Floats
) -> float:
    """Metropolis steps for both curves and for psi, which is returned."""
    current, proposal = _log_outcomes(chances, psi, counts), np.empty(3)
    for side in range(2):
        terms = 3 if settings[side, 5] else 2
        for move in range(terms + 1):
            proposal[:] = curves[side]
            log_ratio = 0.0
            if move < terms:
                # Steps of mixed sizes serve both a sharp posterior and a Cauchy prior's tails.
                step = math.exp(np.random.uniform(-1.5, 2.0)) * np.random.normal()
                proposal[move] += step
                if move:
                    proposal[0] -= step * levels[np.random.randint(len(levels))] ** move
            else:
                stretch = 0.6 * np.random.normal()
                proposal *= math.exp(stretch)
                log_ratio = terms * stretch
            log_ratio += _log_curve_prior(proposal, settings[side], levels)
            if log_ratio == -math.inf:
                continue
            log_ratio -= _log_curve_prior(curves[side], settings[side], levels)
            _fill_chances(chances[side], proposal, levels)
            proposed = _log_outcomes(chances, psi, counts)
            if _accepts(log_ratio + proposed - current):
                curves[side], current = proposal, proposed
            else:
                _fill_chances(chances[side], curves[side], levels)
    other = psi + 1.5 * np.random.normal()
    accepted = _accepts(_log_outcomes(chances, other, counts) - current + (psi**2 - other**2) / 2)
    return other if accepted else psi


@compiled
def _log_dependence(
    first: float, second: float, seen_first: bool, seen_second: bool, phi: float
) -> float:
    """The log ratio of the copula's likelihood to independence, from two cumulative hazards.

    It is the copula itself when both events are still to come, and its derivative in each one
    that has been seen. The larger hazard is taken out first, since phi can be tiny.
    """
    if (not first and not seen_first) or (not second and not seen_second):
        return 0.0
    most, least = max(first, second), min(first, second)
    rest = math.log1p(math.exp((least - most) / phi) - math.exp(-most / phi))
    lag = seen_first * (first - most) + seen_second * (second - most)
    density = math.log1p(1 / phi) if seen_first and seen_second else 0.0
    return density + lag / phi + least - (phi + seen_first + seen_second) * rest


@compiled
def _total_dependence(both: Ints, cumulative: Floats, onsets: Ints, phi: float) -> float:
    total = 0.0
    for patient in both:
        seen_first, seen_second = onsets[patient, 0] >= 0, onsets[patient, 1] >= 0
        total += _log_dependence(
            cumulative[patient, 0], cumulative[patient, 1], seen_first, seen_second, phi
        )
    return total


@compiled
def _impute(
    outcomes: Ints,
    chances: Floats,
    psi: float,
    statuses: Ints,
    cumulative: Floats,
    onsets: Ints,
    phi: float,
) -> None:
    """Draw one patient's pending outcomes; every argument but psi and phi is theirs."""
    total, association = 0.0, math.tanh(psi / 2)
    for a in range(2):
        for b in range(2):
            if statuses[0] not in (a, PENDING) or statuses[1] not in (b, PENDING):
                continue
            log_times = -a * (statuses[0] == PENDING) * cumulative[0]
            log_times -= b * (statuses[1] == PENDING) * cumulative[1]
            if a and b:
                log_times += _log_dependence(
                    cumulative[0], cumulative[1], onsets[0] >= 0, onsets[1] >= 0, phi
                )
            chance = _cell(chances[0], chances[1], association, a, b) * math.exp(log_times)
            total += chance
            if np.random.random() * total <= chance:
                outcomes[0], outcomes[1] = a, b


@compiled
def _accumulate(
    cumulative: Floats, hazards: Floats, exposures: Floats, side: int, patients: Ints
) -> None:
    for patient in patients:
        cumulative[patient, side] = 0.0
        for interval in range(INTERVALS):
            cumulative[patient, side] += (
                hazards[side, interval] * exposures[patient, side, interval]
            )


@compiled
def _update_times(
    hazards: Floats,
    cumulative: Floats,
    phi: float,
    outcomes: Ints,
    exposures: Floats,
    onsets: Ints,
    dispersion: float,
) -> float:
    """Propose each hazard from its posterior under independence; then update and return phi."""
    both = np.flatnonzero(outcomes[:, 0] & outcomes[:, 1])
    current = _total_dependence(both, cumulative, onsets, phi)
    for side in range(2):
        for interval in range(INTERVALS):
            shape, rate = PRIOR_HAZARDS[interval] / dispersion, 1 / dispersion
            for patient in range(len(outcomes)):
                shape += onsets[patient, side] == interval
                rate += outcomes[patient, side] * exposures[patient, side, interval]
            before = hazards[side, interval]
            hazards[side, interval] = np.random.gamma(shape, 1 / rate) + _TINY
            _accumulate(cumulative, hazards, exposures, side, both)
            proposed = _total_dependence(both, cumulative, onsets, phi)
            if _accepts(proposed - current):
                current = proposed
            else:
                hazards[side, interval] = before
        _accumulate(cumulative, hazards, exposures, side, np.arange(len(outcomes)))
    other = np.random.gamma(_COPULA_SHAPE, 1 / _COPULA_RATE) + 1e-100
    return other if _accepts(_total_dependence(both, cumulative, onsets, other) - current) else phi


@compiled
def _sample(
    levels: Floats,
    settings: Floats,
    doses: Ints,
    statuses: Ints,
    exposures: Floats,
    onsets: Ints,
    dispersion: float,
    sweeps: int,
    seed: int,
) -> Floats:
    """Draws of each outcome's probability at each dose."""
    np.random.seed(seed)  # Numba's generator, which is separate from NumPy's.
    curves, chances = np.zeros((2, 3)), np.empty((2, len(levels)))
    for side in range(2):
        curves[side, 0], curves[side, 1] = settings[side, 0], min(1.0, settings[side, 6] / 2)
        _fill_chances(chances[side], curves[side], levels)
    hazards, cumulative = np.zeros((2, INTERVALS)), np.zeros((len(doses), 2))
    outcomes, psi, phi = statuses % PENDING, 0.0, 1.0
    pending = np.flatnonzero((statuses[:, 0] == PENDING) | (statuses[:, 1] == PENDING))
    counts = np.zeros((len(levels), 2, 2), np.int64)
    draws = np.empty((sweeps, 2, len(levels)))
    for sweep in range(-(sweeps // 10), sweeps):
        if len(pending):
            phi = _update_times(hazards, cumulative, phi, outcomes, exposures, onsets, dispersion)
        for each in pending:
            own = chances[:, doses[each]]
            _impute(outcomes[each], own, psi, statuses[each], cumulative[each], onsets[each], phi)
        counts[:] = 0
        for patient, dose in enumerate(doses):
            counts[dose, outcomes[patient, 0], outcomes[patient, 1]] += 1
        psi = _update_curves(curves, chances, psi, counts, settings, levels)
        draws[max(sweep, 0)] = chances
    return draws
