"""The enrolment gate: the one process that decides who is treated, and when."""

from collections.abc import Generator, Iterator
from math import inf
from typing import Literal, NamedTuple

import simpy

from trialsim.core.decisions import Decision, Stop, Treat, Wait
from trialsim.core.errors import SimulationError
from trialsim.core.limits import MAX_ARRIVALS, MAX_PATIENTS
from trialsim.core.snapshot import Patient, Role, Snapshot
from trialsim.engine.backfill import backfill_dose
from trialsim.engine.clinic import Clinic
from trialsim.engine.committee import Committee
from trialsim.engine.ledger import Ledger
from trialsim.engine.record import Activity
from trialsim.engine.waiting_room import WaitingRoom

FULL = Stop("The sample size was reached.", select=True)
DEADLINE = Stop("The deadline was reached.", select=True)
UNEVALUABLE = Stop("Too many patients had to be replaced.", select=True)


class Hold(NamedTuple):
    """Why nobody can be dosed now, and when that ends if no report is needed."""

    cause: Literal["follow_up", "review"]
    reason: str
    until: float | None = None


class Gate:
    """Enrols one phase of a trial, until `limit` patients count or something stops it."""

    def __init__(self, clinic: Clinic, committee: Committee, role: Role, limit: int) -> None:
        self.clinic, self.committee, self.role, self.limit = clinic, committee, role, limit
        self.env, self.ledger, self.protocol = clinic.env, clinic.ledger, committee.protocol
        self.room = WaitingRoom(clinic, self.ring)
        self.stop: Stop | None = None
        self.activity: Activity = "accrual"
        self.not_before = 0.0
        self.review_ends: float | None = None
        self.decision: Decision = Treat(0)
        self._snapshot: Snapshot | None = None
        self._version = -1
        self._since = self.env.now
        self._alarm = -inf
        self._alarms = 0
        self._bell: simpy.Event | None = None
        design, protocol = committee.design, self.protocol
        self._paced = bool(protocol.sentinel or protocol.min_gap or protocol.max_pending)
        self._always_watching = design.strategy == "wait" or protocol.review is not None
        self._counts_only, self._ignores_clock = design.counts_only, design.strategy is not None
        self._may_reopen = protocol.replace_inevaluable and bool(clinic.nature.scenario.dropout)

    def run(self, times: Iterator[float]) -> Generator[simpy.Event, object, Stop]:
        """The process itself. It returns the reason why enrolment ended."""
        env, clinic = self.env, self.clinic
        clinic.on_report = self._on_report
        env.process(self.room.arrivals(times))
        if self.protocol.deadline is not None:
            self._set_alarm(self.protocol.deadline)
        self._since = env.now
        while True:
            if env.peek() <= clinic.horizon():
                yield from clinic.settle()
            clinic.record.time_spent[self.activity] += env.now - self._since
            self._since = env.now
            self._serve()
            if self.stop:
                self.room.close()
                self.room.is_finished = True
                clinic.on_report = lambda: None
                clinic.log("enrolment closed", detail=self.stop.reason)
                return self.stop
            self._bell = env.event()
            yield self._bell

    def ring(self, _: object = None) -> None:
        """Wake the gate."""
        bell, self._bell = self._bell, None
        if bell is not None:
            bell.succeed()

    def hold(self) -> Hold | None:
        """What keeps the next patient from being dosed. It may also stop the trial."""
        if not self.ledger.seats:
            decision = self._decide()
            if isinstance(decision, Stop):
                self.stop = decision
                self.ledger.closed |= decision.closes
                return Hold("follow_up", decision.reason)
            if isinstance(decision, Wait):
                return Hold("follow_up", decision.reason, decision.until)
            if self.protocol.review and self._needs_review(decision, self.ledger):
                if self.review_ends is None:
                    self.review_ends = self.protocol.review.ends(self.env.now)
                    self.clinic.log("review", detail=f"Ends at {self.review_ends:g}.")
                if self.review_ends > self.clinic.horizon():
                    return Hold("review", "The safety review is not over.", self.review_ends)
        return self._pace(self.not_before) if self._paced else None

    def open_cohort(self, decision: Treat, seats: int) -> None:
        """Act on a decision to treat."""
        self.ledger.open_cohort(decision, seats)
        self.review_ends = None
        if self.clinic.record.events is not None:
            self.clinic.log("decision", detail=decision.reason, dose=decision.dose)

    def space_after(self, patient: Patient) -> None:
        """Hold the next patient back if this one is the sentinel at their dose."""
        if self.protocol.sentinel and self.ledger.treated[patient.dose - 1] == 1:
            self.not_before = patient.enrolled + self.protocol.sentinel

    def _on_report(self) -> None:
        if self._watching() or self._paced or self._may_reopen:
            self.ring()

    def _watching(self) -> bool:
        """Whether to ask the design now, with no patient to dose.

        A design that enrols continuously is asked only when it has one, as its protocol would
        have it: every further look would be another chance for a safety rule to fire.
        """
        return bool(
            self._always_watching
            or self.room.queue
            or self.room.ready
            or isinstance(self.decision, Wait)
            or not self.ledger.pending
        )

    def _serve(self) -> None:
        ledger, room, hold = self.ledger, self.room, None
        deadline = self.protocol.deadline
        while ledger.counted < self.limit:
            room.is_open = True
            if room.ready or self._watching():
                hold = self.hold()
            elif self._paced:
                hold = self._pace(self.not_before)
            if hold or not room.ready:
                break
            self._treat()
        else:
            room.close()
            hold = Hold("follow_up", FULL.reason)
            if not (self._may_reopen and ledger.pending):
                self.stop = FULL
        if self.stop:
            return
        if deadline is not None and deadline <= self.clinic.horizon():
            self.stop = DEADLINE if room.is_open else FULL
        elif len(ledger.inevaluable) >= MAX_PATIENTS:
            self.stop = UNEVALUABLE
        elif hold or room.queue or room.screening:
            self._serve_the_rest(hold)
        else:
            room.leaving.clear()
            self.activity = "accrual"

    def _treat(self) -> None:
        ledger, decision = self.ledger, self.decision
        if not ledger.seats and isinstance(decision, Treat) and self._snapshot:
            self.open_cohort(decision, self.committee.seats(self._snapshot, decision.dose))
        biomarker = self.clinic.next_biomarker()
        arrival = self.room.take(self.room.ready)
        self.clinic.treat(ledger.cohort_dose(biomarker), self.role, biomarker, arrival)
        if self._paced:
            self.space_after(ledger.patients[-1])

    def _serve_the_rest(self, hold: Hold | None) -> None:
        """Screen, backfill or turn away those who cannot be dosed in a cohort now."""
        room = self.room
        while room.screening and room.queue and self._slot_is_free():
            room.screen(room.screening, next(iter(room.queue)))
        for line, arrivals in ((room.ready_for_backfill,) * 2, (room.queue, room.leaving)):
            for arrival in list(arrivals):
                if arrival in line and not self._backfill(arrival, screened=line is not room.queue):
                    del line[arrival]
                    room.turn_away(arrival, hold.cause if hold else "screening")
        room.leaving.clear()
        if hold is None and self._paced:
            hold = self._pace(self.not_before)
        if hold and hold.until is not None:
            self._set_alarm(hold.until)
        self.activity = hold.cause if hold else "screening" if room.held() else "accrual"

    def _decide(self) -> Decision:
        ledger, now, last = self.ledger, self.env.now, self._snapshot
        if last and self._version == ledger.version:
            # With no new data, only the clock could change the answer.
            unchanged = self._counts_only and (
                not ledger.pending or (self._ignores_clock and not self.protocol.min_follow_up)
            )
            if unchanged or last.now == now:
                return self.decision
        self._snapshot = ledger.snapshot(now, self.clinic.next_biomarker())
        self._version = ledger.version
        decision = self.committee.decide(ledger, self._snapshot)
        if isinstance(decision, Wait) and decision != self.decision:
            self.clinic.log("waiting", detail=decision.reason)
        self.decision = decision
        return decision

    def _needs_review(self, decision: Treat, ledger: Ledger) -> bool:
        review = self.protocol.review
        if review is None or not ledger.patients:
            return False
        return review.before == "cohort" or self.protocol.escalates(
            decision.dose, ledger.current_dose
        )

    def _pace(self, not_before: float) -> Hold | None:
        protocol, ledger = self.protocol, self.ledger
        if len(ledger.pending) >= (protocol.max_pending or inf):
            return Hold("follow_up", "As many patients are pending as the protocol allows.")
        if protocol.min_gap and ledger.patients:
            not_before = max(not_before, ledger.patients[-1].enrolled + protocol.min_gap)
        if not_before > self.clinic.horizon():
            return Hold("follow_up", "The protocol's gap between patients is not over.", not_before)
        return None

    def _slot_is_free(self) -> bool:
        """Whether one more could be dosed now if all who hold a slot had been."""
        ledger, now = self.ledger.rehearsal(), self.env.now
        reviewed = self.review_ends is not None and self.review_ends <= self.clinic.horizon()
        for _ in range(self.room.held() + 1):
            biomarker = self.clinic.nature.biomarker(len(ledger.patients))
            if ledger.counted >= self.limit or len(ledger.pending) >= (
                self.protocol.max_pending or inf
            ):
                return False
            if not ledger.seats:
                snapshot = ledger.snapshot(now, biomarker)
                decision = self.committee.decide(ledger, snapshot)
                if not isinstance(decision, Treat):
                    return False
                if self._needs_review(decision, ledger) and not reviewed:
                    return False
                ledger.open_cohort(decision, self.committee.seats(snapshot, decision.dose))
                reviewed = False
            ledger.enrol(now, ledger.cohort_dose(biomarker), self.role, biomarker)
        return True

    def _backfill(self, arrival: int, screened: bool) -> bool:
        rule, room = self.protocol.backfill, self.room
        if rule is None or self._pace(0.0):
            return False
        held = 0 if screened else room.held(backfill=True)
        dose = backfill_dose(rule, self.ledger, self.committee.design, held)
        if dose is None:
            return False
        if room.screening and not screened:
            room.screen(room.screening, arrival, backfill=True)
        else:
            room.take(room.ready_for_backfill if screened else room.queue, arrival)
            self.clinic.treat(dose, "backfill", self.clinic.next_biomarker(), arrival)
        return True

    def _set_alarm(self, time: float) -> None:
        if time == self._alarm:
            return
        self._alarm, self._alarms = time, self._alarms + 1
        if self._alarms > MAX_ARRIVALS // 10:
            name = self.committee.design.label
            raise SimulationError(f'The design "{name}" keeps putting off its decision.')
        self.env.timeout(max(0.0, time - self.env.now)).callbacks.append(self.ring)
