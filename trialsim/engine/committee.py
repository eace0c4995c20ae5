"""Asking the design, checking its answer, and applying the protocol's rules on top."""

import math
from numbers import Integral, Real

from trialsim.core.decisions import Decision, DoseRule, Selection, Stop, Treat, Wait
from trialsim.core.design import Design
from trialsim.core.errors import SimulationError, quoted
from trialsim.core.protocol import Protocol
from trialsim.core.snapshot import Snapshot
from trialsim.designs import pending
from trialsim.engine.ledger import Ledger
from trialsim.world.streams import Stream, Streams

_COIN = int(Stream.COIN)
_ENOUGH_AT_DOSE = Stop("The next dose already has enough patients.", select=True)
_LONG_RUN = Stop("Enough patients in a row have had the next dose.", select=True)


class Committee:
    """The design's coin belongs to the next patient, so asking twice never tosses it twice."""

    def __init__(self, design: Design, protocol: Protocol, streams: Streams) -> None:
        self.design = design
        self.protocol = protocol
        self.streams = streams
        self._decide = pending.decider(design)
        self._idle_coin = None if design.uses_coin else streams.generator(_COIN)
        self._usual_seats = protocol.cohort_size if type(design).seats is Design.seats else None
        self._has_rules = bool(
            protocol.min_follow_up or protocol.stop_at_patients or protocol.stop_after_run
        )

    def decide(self, ledger: Ledger, snapshot: Snapshot) -> Decision:
        """What to do with the next cohort."""
        rng = self._idle_coin or self.streams.generator(_COIN, len(snapshot.patients))
        decision = self._decide(snapshot, rng)
        if isinstance(decision, Treat):
            dose = decision.dose
            if type(dose) is not int or not 0 < dose <= len(snapshot.dlts) or decision.rule:
                decision = decision.moved(self._valid, "")
            if dose in snapshot.closed or dose in decision.closes:
                raise self._fault(f"chose dose {dose}, which it had closed.")
            if self._has_rules and snapshot.patients:
                return self._under_rules(decision, ledger, snapshot)
        elif isinstance(decision, Wait):
            self._check_wait(decision, snapshot)
        elif not isinstance(decision, Stop):
            raise self._fault(f"returned {quoted(decision)}, not Treat, Wait or Stop.")
        return decision

    def seats(self, snapshot: Snapshot, dose: int) -> int:
        """The size of the cohort about to open."""
        if self._usual_seats:
            return self._usual_seats
        seats = self.design.seats(snapshot, dose)
        if not isinstance(seats, int) or seats < 1:
            raise self._fault(f"asked for a cohort of {quoted(seats)} patients.")
        return seats

    def select(self, snapshot: Snapshot) -> Selection:
        """The result on complete follow-up, moved down from any dose that has been closed."""
        rng = self.streams.generator(_COIN, len(snapshot.patients))
        selected = pending.select(self.design, snapshot, rng)
        if selected is None:
            return None
        if isinstance(selected, DoseRule):
            doses = [self._open_below(dose, snapshot) for dose in selected.doses]
            return DoseRule(selected.cuts, tuple(doses)) if all(doses) else None
        return self._open_below(selected, snapshot) or None

    def _open_below(self, dose: int, snapshot: Snapshot) -> int:
        dose = self._valid(dose)
        while dose in snapshot.closed:
            dose, above = self.design.level_below(self.protocol, dose), dose
            if dose == above:
                return 0
        return dose

    def _under_rules(self, decision: Treat, ledger: Ledger, snapshot: Snapshot) -> Decision:
        protocol, current = self.protocol, snapshot.current_dose
        if protocol.min_follow_up and not self._followed_enough(snapshot):
            decision = decision.moved(
                lambda dose: self._without_escalation(dose, current),
                "Escalation must wait for the minimum follow-up.",
            )
        if snapshot.treated(decision.dose) >= (protocol.stop_at_patients or math.inf):
            return _ENOUGH_AT_DOSE._replace(closes=decision.closes)
        if decision.dose == current and ledger.run >= (protocol.stop_after_run or math.inf):
            return _LONG_RUN._replace(closes=decision.closes)
        return decision

    def _followed_enough(self, snapshot: Snapshot) -> bool:
        dose, needed = snapshot.current_dose, self.protocol.min_follow_up * (1 - 1e-9)
        partly = sum(snapshot.follow_up(each) >= needed for each in snapshot.pending_at(dose))
        return snapshot.evaluated(dose) + partly >= self.protocol.min_followed

    def _without_escalation(self, dose: int, current: int) -> int:
        protocol = self.protocol
        if not self.design.escalates(protocol, dose, current):
            return dose
        if protocol.shape and protocol.combinations:
            wanted, now = protocol.combinations[dose - 1], protocol.combinations[current - 1]
            return protocol.dose_at(min(wanted[0], now[0]), min(wanted[1], now[1]))
        return current

    def _valid(self, dose: object) -> int:
        levels = self.protocol.levels
        if isinstance(dose, bool) or not isinstance(dose, Integral) or not 1 <= int(dose) <= levels:
            raise self._fault(f"chose dose {quoted(dose)}; doses are whole numbers, 1 to {levels}.")
        return int(dose)

    def _check_wait(self, decision: Wait, snapshot: Snapshot) -> None:
        until = decision.until
        if until is None:
            if not snapshot.pending:
                raise self._fault(
                    "waits for nothing: no outcome is pending and it gave no `until`."
                )
        elif not (isinstance(until, Real) and snapshot.now < float(until) < math.inf):
            raise self._fault(f"waits until {quoted(until)}, which is not a time still to come.")

    def _fault(self, what: str) -> SimulationError:
        return SimulationError(f'The design "{self.design.label}" {what}')
