"""Time-to-event weights for a single agent."""

from bisect import bisect_right
from typing import Literal

from trialsim.core.snapshot import Snapshot

TiteWeight = Literal["linear", "adaptive"]


def _adaptive(snapshot: Snapshot) -> list[float]:
    """Weights that rise by equal steps from each DLT time seen so far to the next."""
    window = snapshot.protocol.dlt_window
    seen = sorted(
        [each.dlt_time / window for each in snapshot.patients if each.dlt_time is not None]
    )
    knots = [0.0, *seen, 1.0]

    def weight(share: float) -> float:
        if share >= 1:
            return 1.0
        passed = bisect_right(seen, share)
        within = (share - knots[passed]) / (knots[passed + 1] - knots[passed])
        return (passed + within) / (len(seen) + 1)

    return [weight(share) for share in snapshot.window_shares()]


TITE_WEIGHTS = {"linear": Snapshot.window_shares, "adaptive": _adaptive}
