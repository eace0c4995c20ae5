"""What a finished trial leaves behind."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple, get_args

from trialsim.core.decisions import Selection
from trialsim.core.snapshot import Patient

Activity = Literal["accrual", "screening", "follow_up", "review"]
"""What the trial is waiting for. Every moment of it is put down to exactly one."""

Loss = Literal["screening", "follow_up", "review", "closure"]
"""Why a patient was turned away."""

ACTIVITIES: tuple[Activity, ...] = get_args(Activity)
LOSSES: tuple[Loss, ...] = get_args(Loss)


class Event(NamedTuple):
    """A line of the event log. `arrival` numbers all who came, `patient` those treated."""

    time: float
    event: str
    arrival: int | None = None
    patient: int | None = None
    dose: int | None = None
    detail: str = ""


@dataclass(slots=True)
class TrialRecord:
    """The counts, times and result of one trial."""

    selected: Selection = None
    stop_reason: str = ""
    stopped_early: bool = False
    duration: float = 0.0
    patients: list[Patient] = field(default_factory=list)
    treated: list[int] = field(default_factory=list)
    dlts: list[int] = field(default_factory=list)
    arrivals: int = 0
    screened: int = 0
    screen_failures: int = 0
    turned_away: dict[Loss, int] = field(default_factory=lambda: dict.fromkeys(LOSSES, 0))
    total_wait: float = 0.0
    time_spent: dict[Activity, float] = field(
        default_factory=lambda: dict.fromkeys(ACTIVITIES, 0.0)
    )
    escalation_duration: float = 0.0
    expanded: tuple[int, ...] = ()
    events: list[Event] | None = None
    """The event log, if one was asked for."""
