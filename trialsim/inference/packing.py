"""Toxicity data as the one array that the compiled fits take."""

from collections.abc import Callable, Sequence
from struct import pack

import numpy as np

from trialsim.core.snapshot import Snapshot
from trialsim.core.values import Floats


def packed(snapshot: Snapshot, weigh: Callable[[Snapshot], Sequence[float]]) -> Floats:
    """DLTs by dose, then the tolerated by dose, then the partly followed's doses and weights."""
    values: tuple[float, ...] = snapshot.dlts + snapshot.tolerated
    if partly := snapshot.pending + snapshot.inevaluable:
        values = (*values, *[patient.dose for patient in partly], *weigh(snapshot))
    # Several times faster than np.array on so few numbers.
    return np.frombuffer(pack(f"{len(values)}d", *values))
