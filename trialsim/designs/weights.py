"""Time-to-event weights for a single agent."""

from bisect import bisect_right
from typing import Literal

from trialsim.core.snapshot import Snapshot

TiteWeight = Literal["linear", "adaptive"]


def adaptive_weights(snapshot: Snapshot) -> list[float]:
    """Weights that rise by equal steps from each DLT time seen so far to the next."""
    window = snapshot.protocol.dlt_window
    seen = sorted([each.dlt_time for each in snapshot.patients if each.dlt_time is not None])
    knots = [0.0, *seen, window]

    def weight(time: float) -> float:
        if time >= window:
            return 1.0
        passed = bisect_right(seen, time)
        within = (time - knots[passed]) / (knots[passed + 1] - knots[passed])
        return (passed + within) / (len(seen) + 1)

    return [weight(time) for time in snapshot.follow_ups()]
