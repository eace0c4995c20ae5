"""A snapshot's patients as the EffTox posteriors take them, with times counted in intervals."""

import math

from trialsim.core.protocol import Protocol
from trialsim.core.snapshot import Patient, Snapshot
from trialsim.inference.efftox import EVENT, INTERVALS, NONE, PENDING, Outcome, Record
from trialsim.inference.particles import Cells

_NO_EVENT, _UNTIMED_EVENT = Outcome(NONE), Outcome(EVENT)


def cells(snapshot: Snapshot) -> Cells:
    """The counts of the patients whose two outcomes are both known."""
    # The snapshot has the toxicity counts, which leaves only responders and the unfinished to move.
    counts = [0] * (4 * len(snapshot.dlts))
    counts[0::4], counts[1::4] = snapshot.tolerated, snapshot.dlts
    for patient in snapshot.patients:
        if patient.response is not False and patient.dlt is not None:
            cell = 4 * patient.dose - 4 + patient.dlt
            counts[cell] -= 1
            if patient.response:
                counts[cell + 2] += 1
    return tuple(counts)


def dlt_onsets(snapshot: Snapshot) -> list[float]:
    """When each DLT came."""
    scale = INTERVALS / snapshot.protocol.dlt_window
    return [scale * each.dlt_time for each in snapshot.patients if each.dlt_time is not None]


def response_onsets(snapshot: Snapshot) -> list[float]:
    """When each response came, unless they are looked for only at the end."""
    protocol = snapshot.protocol
    if protocol.visit_gap >= protocol.response_window:
        return []
    seen = [each.response_time for each in snapshot.patients if each.response_time is not None]
    if protocol.visit_gap:
        seen = [_between_visits(time, protocol) for time in seen]
    scale = INTERVALS / protocol.response_window
    return [scale * time for time in seen]


def record(snapshot: Snapshot, patient: Patient) -> Record:
    """What is known of one patient."""
    protocol, follow_up = snapshot.protocol, snapshot.follow_up(patient)
    window, gap = protocol.response_window, protocol.visit_gap
    seen, clear = patient.response_time, follow_up
    if gap >= window:
        seen, clear = None, 0.0
    elif gap:
        clear = gap * math.floor(follow_up / gap + 1e-9)
        seen = None if seen is None else _between_visits(seen, protocol)
    return (
        patient.dose - 1,
        _outcome(patient.response, seen, clear, window),
        _outcome(patient.dlt, patient.dlt_time, follow_up, protocol.dlt_window),
    )


def _between_visits(seen: float, protocol: Protocol) -> float:
    """Midway between the visit that saw a response and the one before."""
    gap = protocol.visit_gap
    return (seen + gap * max(0, math.ceil(seen / gap - 1e-9) - 1)) / 2


def _outcome(occurred: bool | None, time: float | None, clear: float, window: float) -> Outcome:
    if occurred is None:
        return Outcome(PENDING, INTERVALS * min(1.0, clear / window))
    if not occurred:
        return _NO_EVENT
    return _UNTIMED_EVENT if time is None else Outcome(EVENT, INTERVALS * time / window)
