"""The compiled loops of the particle posterior, in single precision for speed."""

import numpy as np
from numpy.typing import NDArray

from trialsim.core.values import Floats, Ints
from trialsim.inference.compiled import compiled
from trialsim.inference.efftox import INTERVALS, PENDING

Singles = NDArray[np.float32]

HAZARD_DRAWS = 1024

_Side = tuple[Singles, Ints, Singles, float]
"""An outcome's sample, its hazards' draws, survival by patient and draw, and its limit."""

_FLOOR = np.float32(-40)
_ONE = np.float32(1)
_ZERO = np.float32(0)


@compiled
def log_survival(scaled_exposure: Singles, gammas: Singles) -> Singles:
    """Minus each patient's cumulative hazard, under each draw of the hazards."""
    logs = np.zeros((len(scaled_exposure), gammas.shape[1]), np.float32)
    for patient in range(len(logs)):
        for interval in range(INTERVALS):
            share = scaled_exposure[patient, interval]
            for draw in range(gammas.shape[1]):
                logs[patient, draw] = max(
                    logs[patient, draw] - share * gammas[interval, draw], _FLOOR
                )
    return logs


@compiled
def log_weights(logs: Singles, counts: Singles) -> Singles:
    """Each particle's log weight from the finished patients, relative to the best."""
    weights: Singles = logs[-1].copy()
    for row in range(len(counts)):
        count, terms = counts[row], logs[row]
        if count:
            for particle in range(len(weights)):
                weights[particle] += count * terms[particle]
    # A running maximum for each lane vectorises, where a single one would not.
    peaks = weights[:HAZARD_DRAWS].copy()
    for block in weights.reshape(-1, HAZARD_DRAWS):
        for lane in range(HAZARD_DRAWS):
            peaks[lane] = block[lane] if block[lane] > peaks[lane] else peaks[lane]
    peak = peaks.max()
    for particle in range(len(weights)):
        relative = weights[particle] - peak
        weights[particle] = relative if relative > _FLOOR else _FLOOR
    return weights


@compiled
def _total(weights: Singles) -> float:
    total = _ZERO
    for particle in range(len(weights)):
        total += weights[particle]
    return float(total)


@compiled
def _moments(weights: Singles, probabilities: Singles, limit: float) -> Floats:
    """By dose, the weighted mean, and the weighted share above the limit."""
    moments, total, cut = np.empty((2, len(probabilities))), _total(weights), np.float32(limit)
    for dose in range(len(probabilities)):
        mean, above, row = _ZERO, _ZERO, probabilities[dose]
        for particle in range(len(weights)):
            weight = weights[particle]
            mean += weight * row[particle]
            above += weight if row[particle] > cut else _ZERO
        moments[0, dose], moments[1, dose] = mean / total, above / total
    return moments


@compiled
def _rescale(weights: Singles) -> float:
    """Scale the weights to a mean of one, drop the negligible, and return their effective size."""
    scale, squares = np.float32(len(weights) / _total(weights)), _ZERO
    for particle in range(len(weights)):
        weight = weights[particle] * scale
        weight = weight if weight > np.float32(1e-15) else _ZERO
        weights[particle] = weight
        squares += weight * weight
    return len(weights) ** 2 / float(squares)


@compiled
def weigh(
    weights: Singles,
    probabilities: Singles,
    waiting: Ints,
    survival: Singles,
    limit: float,
    places: Ints,
) -> tuple[Floats, Singles, Ints, float]:
    """Add the pending patients; return the moments, a sample, its hazards' draws and its size."""
    for patient in range(len(waiting)):
        if waiting[patient] >= 0:
            free = survival[patient]
            for start in range(0, len(weights), HAZARD_DRAWS):
                block = weights[start : start + HAZARD_DRAWS]
                chances = probabilities[waiting[patient], start : start + HAZARD_DRAWS]
                for lane in range(HAZARD_DRAWS):
                    block[lane] *= _ONE - chances[lane] * (_ONE - free[lane])
        if patient % 3 == 2:
            _rescale(weights)
    size = _rescale(weights)
    # Systematic resampling: the particle at each of evenly spaced points of the summed weight.
    starts, reached = np.zeros(len(places) + 2, np.int64), 0.5
    scale = len(places) / _total(weights)
    for particle in range(len(weights)):
        starts[min(int(reached), len(places))] = particle
        reached += weights[particle] * scale
    sample = np.empty((len(probabilities), len(places)), np.float32)
    slots, chosen = np.empty(len(places), np.int64), 0
    for draw in range(len(places)):
        chosen = max(chosen, starts[draw])
        slots[places[draw]] = chosen % HAZARD_DRAWS
        for dose in range(len(probabilities)):
            sample[dose, places[draw]] = probabilities[dose, chosen]
    return _moments(weights, probabilities, limit), sample, slots, size


@compiled
def _contrast(into: Singles, side: _Side, dose: int, status: int, patient: int) -> None:
    """Multiply by the factor c that one outcome brings to 1 + tanh(psi / 2) c_E c_T."""
    chances, slots, survival = side[0][dose], side[1], side[2]
    if status != PENDING:
        seen = np.float32(status)
        for pair in range(len(into)):
            into[pair] *= seen - chances[pair]
        return
    free = survival[patient]
    for pair in range(len(into)):
        failed = chances[pair] * (_ONE - free[slots[pair]])
        into[pair] *= -failed * (_ONE - chances[pair]) / (_ONE - failed)


@compiled
def associate(
    moments: Floats,
    cells: Ints,
    partial: Ints,
    efficacy: _Side,
    toxicity: _Side,
    associations: Singles,
) -> None:
    """Move each outcome's moments as far as the association moves those of its sample."""
    even = np.ones(len(associations), np.float32)
    weights, term, factors = even.copy(), even.copy(), 0
    for row in range(len(cells) + len(partial)):
        patient = row - len(cells)
        if patient < 0:
            count, dose, responded, toxic = cells[row], row // 4, row // 2 % 2, row % 2
        else:
            count, (dose, responded, toxic) = 1, partial[patient]
        if count:
            for pair in range(len(term)):
                term[pair] = associations[pair]
            _contrast(term, efficacy, dose, responded, patient)
            _contrast(term, toxicity, dose, toxic, patient)
        for _ in range(count):
            for pair in range(len(term)):
                weights[pair] *= _ONE + term[pair]
            factors += 1
            if factors % 16 == 0:
                _rescale(weights)
    for index, side in enumerate((efficacy, toxicity)):
        shift = _moments(weights, side[0], side[3]) - _moments(even, side[0], side[3])
        moments[index] = np.clip(moments[index] + shift, 0.0, 1.0)
