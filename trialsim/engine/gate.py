"""The enrolment gate: the one place where it is decided who is treated, and when."""

from collections.abc import Generator, Iterator
from math import inf

import simpy

from trialsim.core.decisions import Decision, Stop, Treat, Wait
from trialsim.core.errors import SimulationError
from trialsim.core.limits import MAX_ALARMS, MAX_PATIENTS
from trialsim.core.snapshot import Role, Snapshot
from trialsim.designs import pending
from trialsim.engine.backfill import backfill_dose
from trialsim.engine.clinic import Clinic
from trialsim.engine.committee import Committee
from trialsim.engine.holds import Hold, Reviews, Spacing
from trialsim.engine.record import Activity
from trialsim.engine.waiting_room import Line, WaitingRoom

FULL = Stop("The sample size was reached.", select=True)
DEADLINE = Stop("The deadline was reached.", select=True)
UNEVALUABLE = Stop("Too many patients had to be replaced.", select=True)

_NOT_ASKED = Treat(0)
_NO_ROOM = Hold("follow_up", "Every planned patient is enrolled; some are still being followed.")


class Gate:
    """Enrols one phase of a trial, until `limit` patients count or something stops it."""

    def __init__(self, clinic: Clinic, committee: Committee, role: Role, limit: int) -> None:
        self.clinic, self.committee, self.role, self.limit = clinic, committee, role, limit
        self.env, self.ledger = clinic.env, clinic.ledger
        self.protocol = protocol = committee.protocol
        self.room = WaitingRoom(clinic, self.ring)
        self.reviews = Reviews(clinic, protocol, committee.design) if protocol.review else None
        spaced = protocol.sentinel or protocol.min_gap or protocol.max_pending
        self.spacing = Spacing(clinic, protocol) if spaced else None
        self.stop: Stop | None = None
        self.decision: Decision = _NOT_ASKED
        self._basis: Snapshot | None = None
        self._version = -1
        self._activity: Activity = "accrual"
        self._since = 0.0
        self._deadline = protocol.deadline or inf
        self._alarm, self._alarms = -inf, 0
        self._bell: simpy.Event | None = None
        self._may_reopen = protocol.replace_inevaluable and bool(clinic.nature.scenario.dropout)
        self.can_shut = pending.can_wait(committee.design) or bool(self.reviews)
        """Whether anything but spacing is known to make patients wait."""
        self._watching = self.can_shut
        """Whether to ask after each report. A design that enrols continuously is asked only when
        it has a patient: every further look would be another chance for a safety rule to fire."""
        # Once look-ahead has an answer, no report can change it.
        self._settles = committee.design.strategy == "look-ahead" and not self.reviews

    def run(self, times: Iterator[float]) -> Generator[simpy.Event, object, Stop]:
        """The gate's process. It returns the reason why enrolment ended."""
        env, clinic = self.env, self.clinic
        clinic.on_report, self._since = self._on_report, env.now
        env.process(self.room.arrivals(times))
        if self._deadline < inf:
            self._set_alarm(self._deadline)
        while not self.stop:
            yield from clinic.settle()
            self._serve(env.now)
            if not self.stop:
                self._bell = env.event()
                yield self._bell
        self._turn_to("follow_up", env.now)
        self.room.finish()
        clinic.on_report = None
        clinic.log("enrolment closed", detail=self.stop.reason)
        return self.stop

    def ring(self, _: object = None) -> None:
        """Have the gate look again: at once, unless something else is due at this moment."""
        bell, now = self._bell, self.env.now
        if bell is None:
            return
        if self.env.peek() > self.clinic.horizon(now):
            self._serve(now)
            if not self.stop:
                return
        self._bell = None
        bell.succeed()

    def hold(self, now: float) -> Hold | None:
        """What keeps the next patient from being dosed. Asking may also stop the trial."""
        if not self.ledger.seats:
            decision = self._decide(now)
            if isinstance(decision, Treat):
                if self.reviews and (hold := self.reviews.hold(decision)):
                    return hold
            elif isinstance(decision, Wait):
                return Hold("follow_up", *decision)
            else:
                self.stop = decision
                return Hold("follow_up", decision.reason)
        return self.spacing.hold() if self.spacing else None

    def forget(self) -> None:
        """Ask the design afresh next time."""
        self._basis = None

    def _on_report(self) -> None:
        room, has_rules = self.room, self.spacing or self._may_reopen
        if self._watching or room.queue or room.ready or has_rules or not self.ledger.pending:
            self.ring()

    def _serve(self, now: float) -> None:
        ledger, room, hold = self.ledger, self.room, None
        room.is_open = True
        while ledger.counted < self.limit:
            if room.ready or room.queue or self._watching or not ledger.pending:
                hold = self.hold(now)
            elif self.spacing:
                hold = self.spacing.hold()
            if hold or not room.ready:
                break
            self._treat(now)
        else:
            room.close()
            hold = _NO_ROOM
            if not (self._may_reopen and ledger.pending):
                self.stop = FULL
        if self.stop:
            return
        if self._deadline < inf and self._deadline <= self.clinic.horizon(now):
            self.stop = DEADLINE if room.is_open else FULL
        elif self._may_reopen and len(ledger.inevaluable) >= MAX_PATIENTS:
            self.stop = UNEVALUABLE
        elif hold or room.screening:
            self._serve_the_rest(hold, now)
        elif self._activity != "accrual":
            self._turn_to("accrual", now)
        room.leaving.clear()

    def _treat(self, now: float) -> None:
        ledger, clinic, decision = self.ledger, self.clinic, self.decision
        if not ledger.seats and isinstance(decision, Treat) and self._basis:
            ledger.open_cohort(decision, self.committee.seats(self._basis, decision.dose))
            if self.reviews:
                self.reviews.note_cohort()
            if clinic.logs:
                clinic.log("decision", detail=decision.reason, dose=decision.dose)
        arrival, since = self.room.ready.popitem(last=False)
        patient = clinic.treat(arrival, now - since, now, self.role)
        if self.spacing:
            self.spacing.note(patient)
        self._watching = self.can_shut

    def _serve_the_rest(self, hold: Hold | None, now: float) -> None:
        """Screen, backfill or turn away those who cannot be dosed in a cohort now."""
        room = self.room
        slot_is_free = False
        while room.screening and (slot_is_free := self._slot_is_free(now)) and room.queue:
            room.screen(room.screening, next(iter(room.queue)))
        for arrival in list(room.ready_for_backfill):
            self._backfill_or_turn_away(arrival, room.ready_for_backfill, hold, now)
        for arrival in room.leaving:
            if arrival in room.queue:
                self._backfill_or_turn_away(arrival, room.queue, hold, now)
        if hold is None and self.spacing:
            hold = self.spacing.hold()
        if hold and hold.until is not None:
            self._set_alarm(hold.until)
        self._turn_to("accrual" if slot_is_free else hold.cause if hold else "screening", now)

    def _decide(self, now: float) -> Decision:
        ledger, design = self.ledger, self.committee.design
        basis = self._basis if self._version == ledger.version else None
        if basis and (basis.now == now or pending.stands(design, basis, self.decision)):
            return self.decision
        self._basis, self._version = self.clinic.snapshot(ledger, now), ledger.version
        decision = self.committee.decide(ledger, self._basis)
        waits = isinstance(decision, Wait)
        if waits and decision != self.decision:
            self.clinic.log("waiting", detail=decision.reason)
        self.decision, self._watching = decision, waits or (self.can_shut and not self._settles)
        return decision

    def _slot_is_free(self, now: float) -> bool:
        """Whether one more could be dosed now if all who hold a slot had been."""
        ledger, reviews = self.ledger.rehearsal(), self.reviews
        reviewed = reviews is not None and reviews.is_over()
        for _ in range(self.room.held() + 1):
            if ledger.counted >= self.limit or (self.spacing and self.spacing.is_capped(ledger)):
                return False
            snapshot = self.clinic.snapshot(ledger, now)
            if not ledger.seats:
                decision = self.committee.decide(ledger, snapshot)
                if not isinstance(decision, Treat):
                    return False
                if reviews and reviews.needed(decision, ledger) and not reviewed:
                    return False
                ledger.open_cohort(decision, self.committee.seats(snapshot, decision.dose))
                reviewed = False
            ledger.enrol(now, self.role, snapshot.biomarker)
        return True

    def _backfill_or_turn_away(
        self, arrival: int, line: Line, hold: Hold | None, now: float
    ) -> None:
        rule, room, dose = self.protocol.backfill, self.room, None
        unscreened = line is room.queue
        if rule and not (self.spacing and self.spacing.hold(backfill=True)):
            held = room.held(backfill=True) if unscreened else 0
            dose = backfill_dose(rule, self.ledger, self.committee.design, held)
        if dose is None:
            del line[arrival]
            room.turn_away(arrival, hold.cause if hold else "screening")
        elif room.screening and unscreened:
            room.screen(room.screening, arrival, backfill=True)
        else:
            self.clinic.treat(arrival, now - line.pop(arrival), now, "backfill", dose)

    def _turn_to(self, activity: Activity, now: float) -> None:
        self.clinic.record.time_spent[self._activity] += now - self._since
        self._activity, self._since = activity, now

    def _set_alarm(self, time: float) -> None:
        if time == self._alarm:
            return
        self._alarm, self._alarms = time, self._alarms + 1
        if self._alarms > MAX_ALARMS:
            name = self.committee.design.label
            raise SimulationError(f'The design "{name}" keeps putting off its decision.')
        self.env.timeout(max(0.0, time - self.env.now)).callbacks.append(self.ring)
