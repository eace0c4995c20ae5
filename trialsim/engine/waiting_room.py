"""Patients between arrival and dosing: the queue, their patience, and screening."""

from collections import OrderedDict
from collections.abc import Callable, Iterator
from itertools import islice
from math import inf

from trialsim.core.errors import SimulationError
from trialsim.core.limits import MAX_ARRIVALS
from trialsim.engine.clinic import Clinic, Process
from trialsim.engine.record import Loss
from trialsim.world.scenario import Screening

Line = OrderedDict[int, float]
"""Arrival numbers, first come first, each with the time it joined the line."""


class WaitingRoom:
    """Everyone who comes in while it is open leaves as treated, turned away or screened out."""

    def __init__(self, clinic: Clinic, ring: Callable[[], None]) -> None:
        self.clinic = clinic
        self.ring = ring
        self.is_open = True
        self._is_finished = False
        self.queue: Line = OrderedDict()
        self.leaving: list[int] = []
        """Arrivals whose patience has just run out."""
        self.screening = clinic.nature.scenario.screening
        self.in_screening: dict[int, bool] = {}
        """Arrivals being screened, and whether each is meant for backfill."""
        self.ready: Line = OrderedDict() if self.screening else self.queue
        self.ready_for_backfill: Line = OrderedDict()

    def arrivals(self, times: Iterator[float]) -> Process:
        """The process that brings patients to the door."""
        clinic, env, record = self.clinic, self.clinic.env, self.clinic.record
        patience, now = clinic.nature.scenario.max_wait, env.now
        for time in islice(times, MAX_ARRIVALS):
            yield env.timeout(time - now if time > now else 0.0)
            now = env.now
            if not self.is_open:
                if self._is_finished:
                    return
                continue
            arrival = record.arrivals = record.arrivals + 1
            self.queue[arrival] = now
            if clinic.logs:
                clinic.log("arrived", arrival)
            if not patience:
                self.leaving.append(arrival)
            elif patience != inf:
                env.process(self._patience(arrival))
            self.ring()
        raise SimulationError(
            f"{MAX_ARRIVALS:,} patients have arrived and the trial has not filled. "
            "Its rules hold enrolment shut for nearly all of the time."
        )

    def held(self, backfill: bool = False) -> int:
        """How many slots are held by patients in or past screening."""
        if self.screening is None:
            return 0
        ready = self.ready_for_backfill if backfill else self.ready
        return len(ready) + sum(meant == backfill for meant in self.in_screening.values())

    def screen(self, screening: Screening, arrival: int, backfill: bool = False) -> None:
        """Move a patient from the queue into screening."""
        waited = self.clinic.env.now - self.queue.pop(arrival)
        self.in_screening[arrival] = backfill
        self.clinic.log("screening", arrival)
        self.clinic.env.process(self._screening(screening, arrival, waited))

    def turn_away(self, arrival: int, cause: Loss) -> None:
        """Count a patient, already out of every line, as lost."""
        self.clinic.record.turned_away[cause] += 1
        self.clinic.log("turned away", arrival, detail=cause)

    def close(self) -> None:
        """Turn away everyone still here, and count no arrival until reopened."""
        self.is_open = False
        for line in (self.ready, self.ready_for_backfill, self.in_screening, self.queue):
            for arrival in line:
                self.turn_away(arrival, "closure")
            line.clear()

    def finish(self) -> None:
        """Close for good."""
        self.close()
        self._is_finished = True
        # Letting go of the gate frees the trial at once, with no work for the garbage collector.
        self.ring = lambda: None

    def _patience(self, arrival: int) -> Process:
        yield self.clinic.env.timeout(self.clinic.nature.patience(arrival))
        if arrival in self.queue:
            self.leaving.append(arrival)
            self.ring()

    def _screening(self, screening: Screening, arrival: int, waited: float) -> Process:
        clinic, record = self.clinic, self.clinic.record
        time, passes = clinic.nature.screen(screening, record.screened)
        record.screened += 1
        yield clinic.env.timeout(time)
        backfill = self.in_screening.pop(arrival, None)
        if backfill is None:
            return
        if passes:
            # Backdated, so that the time in the queue counts as waiting and screening does not.
            (self.ready_for_backfill if backfill else self.ready)[arrival] = clinic.env.now - waited
        else:
            record.screen_failures += 1
        clinic.log("passed screening" if passes else "failed screening", arrival)
        self.ring()
