"""Dose pathways: what the design would do under each outcome still to come."""

from collections.abc import Iterator
from itertools import islice, zip_longest
from typing import Annotated, Any

import pandas as pd
from pydantic import Field

from trialsim.core.decisions import Stop, Treat
from trialsim.core.errors import InputError, located
from trialsim.core.settings import reader
from trialsim.core.snapshot import Patient
from trialsim.core.values import Whole
from trialsim.designs.look_ahead import completions
from trialsim.engine.gate import DEADLINE
from trialsim.engine.ledger import Ledger
from trialsim.engine.trial import Trial
from trialsim.live.advice import present_decision, replayed
from trialsim.live.patient_table import Patients
from trialsim.study.study import AnyStudy

MAX_PATHWAYS = 2000

_TOO_MANY = InputError(f"there are more than {MAX_PATHWAYS:,} pathways; ask for fewer cohorts.")


def dose_pathways(
    study: AnyStudy,
    patients: Patients = "",
    at: Any = None,
    *,
    cohorts: int = 1,
    design: str | None = None,
    biomarker: float | None = None,
    **reading: Any,
) -> pd.DataFrame:
    """A row for each way that the pending patients and the next `cohorts` cohorts can turn out.

    Each cohort is fully followed before the next. Outcomes are written as in "2NTN".
    """
    with located("--cohorts"):
        cohorts = reader(Annotated[Whole, Field(le=12)])(cohorts)
    replay = replayed(study, patients, at, design, biomarker, None, reading)
    trial = replay.trial
    if trial.design.uses_biomarker and biomarker is None:
        raise InputError("is missing: this design needs the new patients' value.", "--biomarker")
    present_decision(trial, replay.history)
    # Counting first refuses a huge tree at once, before any posterior is computed.
    first = sum(1 for _ in _endings(trial, trial.ledger, trial.env.now))
    if first * (2 if trial.protocol.cohort_size == 1 else 3) ** cohorts > 4 * MAX_PATHWAYS:
        raise _TOO_MANY
    paths = list(islice(_paths(trial, trial.ledger, trial.env.now, cohorts), MAX_PATHWAYS + 1))
    if len(paths) > MAX_PATHWAYS:
        raise _TOO_MANY
    names = ["pending", *(f"cohort_{number}" for number in range(1, cohorts + 1))]
    frame = pd.DataFrame(
        [dict(zip_longest(names, steps, fillvalue="")) | end for steps, end in paths]
    )
    frame.attrs["notes"] = replay.history.notes
    return frame.drop(columns=[] if trial.ledger.pending else ["pending"]).astype({"dose": "Int64"})


def _paths(
    trial: Trial, start: Ledger, now: float, cohorts: int
) -> Iterator[tuple[list[str], dict[str, Any]]]:
    committee, gate, protocol = trial.gate.committee, trial.gate, trial.protocol
    later = now + protocol.longest_window + protocol.report_lag
    for outcomes, ledger in _endings(trial, start, now):
        snapshot = trial.clinic.snapshot(ledger, later)
        full = ledger.counted >= gate.limit or gate.stop == DEADLINE
        decision = (
            Stop(select=True)
            if full
            else ledger.opening
            if ledger.seats
            else committee.decide(ledger, snapshot)
        )
        if isinstance(decision, Stop):
            chosen = trial.selection(snapshot, decision) if decision.select else None
            dose = (
                chosen
                if chosen is None or isinstance(chosen, int)
                else chosen.dose_for(snapshot.biomarker or 0)
            )
            expands = (
                dose and protocol.expansion and gate.role == "escalation" and gate.stop != DEADLINE
            )
            yield [outcomes], {"action": "expand" if expands else "stop", "dose": dose}
        elif not isinstance(decision, Treat):
            yield [outcomes], {"action": "wait", "dose": None}
        elif not cohorts:
            yield [outcomes], {"action": "treat", "dose": decision.dose}
        else:
            if not ledger.seats:
                ledger.open_cohort(decision, committee.seats(snapshot, decision.dose))
            while ledger.seats and ledger.counted < gate.limit:
                ledger.enrol(later, gate.role, snapshot.biomarker)
            for steps, end in _paths(trial, ledger, later, cohorts - 1):
                yield [outcomes, *steps], end


def _endings(trial: Trial, start: Ledger, now: float) -> Iterator[tuple[str, Ledger]]:
    """Each way the pending patients can end, in letters, and the ledger that it leaves."""
    ways = completions(trial.design, start.snapshot(now))
    if ways is None:
        raise _TOO_MANY
    for completion in reversed(list(ways)):
        ledger, text, dose = start.rehearsal(), "", 0
        for patient in sorted(completion):
            known, protocol = start.patients[patient.number - 1], trial.protocol
            # An event still to come is put midway through the rest of its window.
            if known.dlt is None:
                ledger.report_toxicity(
                    patient.number, _midway(patient.dlt_time, protocol.dlt_window)
                )
            if known.response is None and trial.design.uses_efficacy:
                window = protocol.response_window
                ledger.report_efficacy(patient.number, _midway(patient.response_time, window))
            text += ("" if patient.dose == dose else f" {patient.dose}") + _letter(patient)
            dose = patient.dose
        yield text.strip(), ledger


def _midway(time: float | None, window: float) -> float | None:
    return None if time is None else (time + window) / 2


def _letter(patient: Patient) -> str:
    return "NTEB"[bool(patient.dlt) + 2 * bool(patient.response)]
