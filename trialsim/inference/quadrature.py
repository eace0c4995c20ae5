"""Means and tail probabilities from a density known on an even grid."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import sici

from trialsim.core.values import Floats
from trialsim.inference.compiled import compiled

_STEP_REACH, _STEP_NODES = 32, 128


@compiled
def total(values: NDArray[Any]) -> Any:
    """The sum, in a loop that vectorises where Numba's own does not."""
    summed = values.dtype.type(0)
    for node in range(len(values)):
        summed += values[node]
    return summed


@compiled
def dot(mass: Floats, values: Floats) -> float:
    """The sum of the products, without the cost of calling BLAS."""
    summed = 0.0
    for node in range(len(mass)):
        summed += mass[node] * values[node]
    return summed


@compiled
def decay(x: Any, most: Any) -> Any:
    """exp(-min(x, most)), by arithmetic alone so that loops over it vectorise.

    It is a series for the 1,024th root, squared ten times. Up to x = 40 its relative error is
    under 1e-6 in double precision and about 1e-4 in single.
    """
    number = type(x)
    root = (x if x < most else most) * number(-1 / 1024)
    value = number(1 / 6) + root * number(1 / 24)
    value = number(1) + root * (number(1) + root * (number(1 / 2) + root * value))
    for _ in range(10):
        value *= value
    return value


def smooth_step(distance: Any) -> Floats:
    """Each node's share in the mass below a cut that lies `distance` spacings above it.

    This integrates the density's sinc interpolant, so the cut costs none of the trapezoid rule's
    accuracy; a hard step would err by up to half a node's mass.
    """
    return np.asarray(0.5 + sici(np.pi * distance)[0] / np.pi)


def _tabulated_step() -> Floats:
    # The ripples are faded out, since cutting them off would leave half of one uncancelled.
    distance = np.arange(-_STEP_REACH * _STEP_NODES, _STEP_REACH * _STEP_NODES + 2) / _STEP_NODES
    hard, fade = distance > 0, np.cos(np.pi / 2 * (distance / _STEP_REACH) ** 2) ** 2
    return np.asarray(hard + fade * (smooth_step(distance) - hard))


_STEP = _tabulated_step()


@compiled
def step_at(distance: float) -> float:
    """`smooth_step` for compiled code, from a table."""
    place = (min(max(distance, -_STEP_REACH), _STEP_REACH) + _STEP_REACH) * _STEP_NODES
    node = int(place)
    return float(_STEP[node] + (place - node) * (_STEP[node + 1] - _STEP[node]))


def linear_step(distance: Any) -> Floats:
    """As `smooth_step`, for a fine grid on a density that is cut off at its edge."""
    return np.asarray(np.clip(distance + 0.5, 0.0, 1.0))
