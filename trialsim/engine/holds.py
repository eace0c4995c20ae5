"""The protocol's own reasons to keep a patient waiting: safety reviews and spacing."""

from math import inf
from typing import Literal, NamedTuple

from trialsim.core.decisions import Treat
from trialsim.core.design import Design
from trialsim.core.protocol import Protocol
from trialsim.core.snapshot import Patient
from trialsim.engine.clinic import Clinic
from trialsim.engine.ledger import Ledger


class Hold(NamedTuple):
    """Why nobody can be dosed now, and when that ends if no report is needed."""

    cause: Literal["follow_up", "review"]
    reason: str
    until: float | None = None


class Reviews:
    """A review begins as soon as the design is ready for a cohort that needs one."""

    def __init__(self, clinic: Clinic, protocol: Protocol, design: Design) -> None:
        self.clinic, self.protocol, self.design = clinic, protocol, design
        self.ends: float | None = None
        self.last_ended = -inf

    def note_cohort(self) -> None:
        """A cohort has opened, and used up its review."""
        if self.ends is not None and self.is_over():
            self.last_ended = self.ends
        self.ends = None

    def needed(self, decision: Treat, ledger: Ledger) -> bool:
        """Whether this decision must be reviewed."""
        review, previous = self.protocol.review, ledger.current_dose
        if review is None or not ledger.patients:
            return False
        return review.before == "cohort" or self.design.escalates(
            self.protocol, decision.dose, previous
        )

    def is_over(self) -> bool:
        """Whether the next cohort's review has been held."""
        return self.ends is not None and self.ends <= self.clinic.horizon()

    def hold(self, decision: Treat) -> Hold | None:
        """Begin the decision's review if need be, and hold until it is over."""
        if self.protocol.review is None or not self.needed(decision, self.clinic.ledger):
            return None
        if self.ends is None:
            self.ends = self.protocol.review.ends(self.clinic.env.now)
            if self.ends <= self.last_ended:
                self.ends += self.protocol.review.every or 0.0
            self.clinic.log("review", detail=f"It ends at {self.ends:.4g}.")
        return None if self.is_over() else Hold("review", "The review is not over.", self.ends)


class Spacing:
    """Sentinel dosing, the least gap between patients, and the cap on those pending."""

    def __init__(self, clinic: Clinic, protocol: Protocol) -> None:
        self.clinic, self.protocol = clinic, protocol
        self.sentinel_ends = 0.0

    def note(self, patient: Patient) -> None:
        """Take account of a patient just dosed."""
        if self.clinic.ledger.treated[patient.dose - 1] == 1:
            self.sentinel_ends = patient.enrolled + self.protocol.sentinel

    def is_capped(self, ledger: Ledger) -> bool:
        """Whether as many patients are pending as may be."""
        return len(ledger.pending) >= (self.protocol.max_pending or inf)

    def hold(self, backfill: bool = False) -> Hold | None:
        """What holds the next patient back. Backfill is below the sentinel, so need not wait."""
        ledger, gap = self.clinic.ledger, self.protocol.min_gap
        if self.is_capped(ledger):
            return Hold("follow_up", "As many patients are pending as the protocol allows.")
        gap_ends = ledger.patients[-1].enrolled + gap if ledger.patients else 0.0
        until = gap_ends if backfill else max(gap_ends, self.sentinel_ends)
        if until > self.clinic.horizon():
            return Hold("follow_up", "The protocol's gap between patients is not over.", until)
        return None
