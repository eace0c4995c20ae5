"""The 3+3 and the Rolling 6."""

from typing import Literal

from numpy.random import Generator

from trialsim.core.decisions import Decision, Selection, Stop, Treat, Wait
from trialsim.core.design import Design, TableRow, require_single_agent
from trialsim.core.protocol import Protocol
from trialsim.core.snapshot import Snapshot

Action = Literal["escalate", "stay", "wait", "close the dose"]

_LOWEST_CLOSED = Stop("The lowest dose is too toxic.")
_FOUND = Stop("The highest tolerated dose has been found.", select=True)


class _TwoDltRule(Design):
    """What the two share: two DLTs close a dose, and the highest that has passed is selected."""

    def check(self, protocol: Protocol) -> None:
        require_single_agent(protocol)

    @property
    def counts_only(self) -> bool:
        return True

    def select(self, snapshot: Snapshot, rng: Generator) -> Selection:
        for dose in range(_highest_open(snapshot), 0, -1):
            # A backfill DLT can close a dose, but does not undo its having passed.
            escalation = (each for each in snapshot.patients if each.role == "escalation")
            dlt = any(each.dlt and each.dose == dose for each in escalation)
            if snapshot.evaluated(dose) >= (6 if dlt else 3):
                return dose
        return None

    def _move(self, snapshot: Snapshot, fill_to_six: bool) -> Decision:
        highest = _highest_open(snapshot)
        if not highest:
            return _LOWEST_CLOSED
        closes = frozenset(range(highest + 1, snapshot.protocol.levels + 1))
        dose = min(snapshot.current_dose, highest)
        dlts, pending = snapshot.dlts[dose - 1], len(snapshot.pending_at(dose))
        treated = snapshot.evaluated(dose) + pending
        action = _action(treated, dlts, pending)
        counts = snapshot.tally(dose)
        if dose < snapshot.current_dose:
            counts = f"Dose {dose + 1} is closed. {counts}"
        if action == "wait":
            return Wait(f"{counts}, so wait for them.")
        if action == "escalate" and dose < highest:
            return Treat(dose + 1, f"{counts}, so escalate.", closes)
        if action == "stay" or (fill_to_six and treated < 6):
            return Treat(dose, f"{counts}, so treat more there.", closes)
        return _FOUND._replace(closes=closes)


class ThreePlusThree(_TwoDltRule):
    """3+3: escalate on 0 of 3 or at most 1 of 6. Cohorts are of three, whatever `cohort_size`."""

    kind = "3+3"

    de_escalate: bool = False

    def decide(self, snapshot: Snapshot, rng: Generator) -> Decision:
        return self._move(snapshot, fill_to_six=self.de_escalate)

    def seats(self, snapshot: Snapshot, dose: int) -> int:
        return 3 - snapshot.treated(dose) % 3

    def decision_table(self, protocol: Protocol) -> list[TableRow]:
        return [
            {"patients": treated, "dlts": dlts, "action": _action(treated, dlts, 0)}
            for treated in (3, 6)
            for dlts in range(treated // 3 + 3)
        ]


class Rolling6(_TwoDltRule):
    """Rolling 6: up to six patients at a dose without waiting, decided one by one."""

    kind = "rolling-6"
    uses_partial_follow_up = True
    suspends_enrolment = True

    def decide(self, snapshot: Snapshot, rng: Generator) -> Decision:
        return self._move(snapshot, fill_to_six=True)

    def seats(self, snapshot: Snapshot, dose: int) -> int:
        return 1

    def weights(self, snapshot: Snapshot) -> list[float]:
        return [0.0] * len(snapshot.partly_followed())

    def decision_table(self, protocol: Protocol) -> list[TableRow]:
        return [
            {
                "patients": treated,
                "dlts": dlts,
                "pending": pending,
                "action": _action(treated, dlts, pending),
            }
            for treated in range(1, 7)
            for dlts in range(min(treated, 2) + 1)
            for pending in range(treated - dlts + 1)
        ]


def _action(treated: int, dlts: int, pending: int) -> Action:
    """With nobody pending, the Rolling 6 rule is the 3+3 rule."""
    if _too_toxic(treated, dlts):
        return "close the dose"
    if treated < 6:
        return "escalate" if treated >= 3 and not dlts and not pending else "stay"
    return "wait" if _too_toxic(treated, dlts + pending) else "escalate"


def _too_toxic(treated: int, dlts: int) -> bool:
    # Backfill and expansion can put more than six at a dose; then a third of them must have a DLT.
    return dlts >= 2 and 3 * dlts >= treated


def _highest_open(snapshot: Snapshot) -> int:
    for dose, dlts in enumerate(snapshot.dlts, start=1):
        if dose in snapshot.closed or (dlts >= 2 and _too_toxic(snapshot.treated(dose), dlts)):
            return dose - 1
    return len(snapshot.dlts)
