"""Means and tail probabilities from a density known on an even grid."""

from typing import Any

import numpy as np
from scipy.special import sici

from trialsim.core.values import Floats
from trialsim.inference.compiled import compiled


@compiled
def dot(mass: Floats, values: Floats) -> float:
    """The sum of the products, without the cost of calling BLAS."""
    total = 0.0
    for node in range(len(mass)):
        total += mass[node] * values[node]
    return total


def smooth_step(distance: Any) -> Floats:
    """Each node's share in the mass below a cut that lies `distance` spacings above it.

    This integrates the density's sinc interpolant, so the cut costs none of the trapezoid rule's
    accuracy; a hard step would err by up to half a node's mass.
    """
    return np.asarray(0.5 + sici(np.pi * distance)[0] / np.pi)


def linear_step(distance: Any) -> Floats:
    """As `smooth_step`, for a fine grid on a density that is cut off at its edge."""
    return np.asarray(np.clip(distance + 0.5, 0.0, 1.0))
