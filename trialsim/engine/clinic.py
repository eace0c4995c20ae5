"""Dosing, and the clocks that then run for each patient."""

from collections.abc import Callable, Generator

import simpy

from trialsim.core.snapshot import Patient, Role
from trialsim.engine.ledger import Ledger
from trialsim.engine.record import Event, TrialRecord
from trialsim.world.nature import Course, Nature

Process = Generator[simpy.Event, object, None]


class Clinic:
    """Only the clinic knows each patient's course. The ledger hears of it as it is reported."""

    def __init__(self, nature: Nature, ledger: Ledger, record: TrialRecord) -> None:
        self.env = simpy.Environment()
        self.nature = nature
        self.ledger = ledger
        self.record = record
        self.protocol = ledger.protocol
        self.on_report: Callable[[], None] = lambda: None
        self.follows_efficacy = bool(nature.efficacy) or ledger.awaits_efficacy
        self._rounding = 1e-9 * self.protocol.dlt_window

    def horizon(self) -> float:
        """The latest time that only rounding separates from now."""
        return self.env.now * (1 + 1e-14) + self._rounding

    def settle(self) -> Process:
        """Let everything due now happen first, so that a decision sees all of it."""
        env, horizon = self.env, self.horizon()
        while (due := env.peek()) <= horizon:
            yield env.timeout(max(0.0, due - env.now))

    def next_biomarker(self) -> float | None:
        """The biomarker of the next patient to be treated."""
        return self.nature.biomarker(len(self.ledger.patients))

    def treat(self, dose: int, role: Role, biomarker: float | None, arrival: int) -> None:
        """Dose the next patient."""
        course = self.nature.course(len(self.ledger.patients), dose, biomarker)
        patient = self.ledger.enrol(self.env.now, dose, role, biomarker)
        self.follow(patient, course, self.protocol.report_lag, arrival)

    def follow(self, patient: Patient, course: Course, lag: float, arrival: int) -> None:
        """Start the clocks of a patient just dosed, whose events are reported `lag` late."""
        if self.record.events is not None:
            self.log("dosed", arrival, patient, patient.role)
        self.env.process(self._toxicity_clock(patient, course, lag, arrival))
        if self.follows_efficacy:
            self.env.process(self._efficacy_clock(patient, course, lag, arrival))
        if self.protocol.second_agent_delay:
            self.env.process(self._second_agent(patient, course, arrival))

    def log(
        self,
        event: str,
        arrival: int | None = None,
        patient: Patient | None = None,
        detail: str = "",
        dose: int | None = None,
    ) -> None:
        """Add to the event log, if one is kept."""
        if self.record.events is not None:
            number, dose = (patient.number, patient.dose) if patient else (None, dose)
            self.record.events.append(Event(self.env.now, event, arrival, number, dose, detail))

    def _toxicity_clock(
        self, patient: Patient, course: Course, lag: float, arrival: int
    ) -> Process:
        ledger, detail = self.ledger, ""
        if course.dlt_time is not None:
            yield self.env.timeout(course.dlt_time + lag)
            ledger.report_toxicity(patient.number, course.dlt_time)
            event, detail = "dlt", "" if course.death_time is None else "fatal"
        elif course.dropout_time is not None:
            yield self.env.timeout(course.dropout_time + lag)
            evaluable = ledger.report_dropout(patient.number, course.dropout_time)
            event, detail = "dropout", "evaluable" if evaluable else "inevaluable"
        else:
            yield self.env.timeout(self.protocol.dlt_window + self.protocol.report_lag)
            ledger.report_toxicity(patient.number, None)
            event = "no dlt"
        if self.record.events is not None:
            self.log(event, arrival, patient, detail)
        self.on_report()

    def _efficacy_clock(
        self, patient: Patient, course: Course, lag: float, arrival: int
    ) -> Process:
        protocol = self.protocol
        window = protocol.efficacy_window or protocol.dlt_window
        left = course.dropout_time if course.death_time is None else course.death_time
        if course.response_time is not None:
            yield self.env.timeout(course.response_time + lag)
        elif left is None or left >= window:
            yield self.env.timeout(window + protocol.report_lag)
        elif course.death_time is not None or protocol.evaluable_at(left):
            yield self.env.timeout(left + lag)
        else:
            return  # An inevaluable patient's response stays unknown.
        self.ledger.report_efficacy(patient.number, course.response_time)
        self.log("no response" if course.response_time is None else "response", arrival, patient)
        self.on_report()

    def _second_agent(self, patient: Patient, course: Course, arrival: int) -> Process:
        delay = self.protocol.second_agent_delay
        yield self.env.timeout(delay + self.protocol.report_lag)
        if any(
            time is not None and time <= delay for time in (course.dlt_time, course.dropout_time)
        ):
            self.log("second agent withheld", arrival, patient)
            return
        self.ledger.report_second_agent(patient.number)
        self.log("second agent", arrival, patient)
        self.on_report()
