"""Time-to-event weights for a single agent."""

from bisect import bisect_right
from typing import Literal

from trialsim.core.snapshot import Patient, Snapshot

TiteWeight = Literal["linear", "adaptive"]


def tite_weights(snapshot: Snapshot, patients: list[Patient], weight: TiteWeight) -> list[float]:
    """Each patient's weight: the share of the window passed, or of the DLT times seen so far."""
    window, follow_up = snapshot.protocol.dlt_window, snapshot.follow_up
    if weight == "linear":
        return [follow_up(patient) / window for patient in patients]
    seen = sorted([each.dlt_time for each in snapshot.patients if each.dlt_time is not None])
    knots = [0.0, *seen, window]

    def adaptive(time: float) -> float:
        if time >= window:
            return 1.0
        passed = bisect_right(seen, time)
        within = (time - knots[passed]) / (knots[passed + 1] - knots[passed])
        return (passed + within) / (len(seen) + 1)

    return [adaptive(follow_up(patient)) for patient in patients]
