"""The next dose of a running trial."""

import json
import math
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd
from scipy.special import betaincinv

from trialsim.core.decisions import DoseRule, Stop, Treat
from trialsim.core.errors import InputError, located
from trialsim.core.settings import reader
from trialsim.core.snapshot import Patient, Snapshot
from trialsim.core.values import Count, Number
from trialsim.designs import pending
from trialsim.designs.crm import INTERVAL
from trialsim.designs.expansion import co_mtd
from trialsim.designs.partial_order import POCRM
from trialsim.engine.gate import DEADLINE, FULL
from trialsim.engine.trial import Trial
from trialsim.live.cautions import cautions
from trialsim.live.history import History
from trialsim.live.patient_table import Patients, Reading, read_history
from trialsim.live.replay import Replay
from trialsim.study.plan import Plan
from trialsim.study.study import AnyStudy, plan_of
from trialsim.world.streams import Streams

NOTICE = "This supports a trial statistician's judgement. It is not validated clinical software."

_CLOSED = Stop("Enrolment is closed.", select=True)


@dataclass
class Advice:
    """What `next_dose` returns. Times are dates if the patient table's are."""

    action: Literal["treat", "wait", "stop"]
    reason: str
    dose: int | None = None
    dose_a: int | None = None
    dose_b: int | None = None
    until: float | str | None = None
    """When a wait ends at the latest."""
    chances: dict[int, float] | None = None
    """The probabilities from which a randomised design drew the dose."""
    rule: dict[str, list[Any]] | None = None
    """A biomarker design's `cuts` and `doses`."""
    co_mtd: int | None = None
    doses: pd.DataFrame = field(default_factory=pd.DataFrame)
    pending: pd.DataFrame = field(default_factory=pd.DataFrame)
    orderings: pd.DataFrame = field(default_factory=pd.DataFrame)
    """A partial-order design's orderings, with their posterior probabilities."""
    notes: list[str] = field(default_factory=list)

    def to_json(self) -> str:
        """Everything, with null for what is not known."""
        content: dict[str, Any] = {**vars(self), "notice": NOTICE}
        for name in ("doses", "pending", "orderings"):
            frame = content[name].astype(object)
            content[name] = frame.where(frame.notna(), None).to_dict("records")
        return json.dumps(content, indent=1, allow_nan=False)


def next_dose(
    study: AnyStudy,
    patients: Patients,
    at: Any = None,
    *,
    design: str | None = None,
    biomarker: float | None = None,
    trial: int | None = None,
    **reading: Any,
) -> Advice:
    """The decision at `at`, from a patient table or an outcome string.

    With `trial`, the coin and the precision are those of that simulated trial, for replaying it.
    """
    replay = replayed(plan_of(study), patients, at, design, biomarker, trial, reading)
    running, history = replay.trial, replay.history
    running.clinic.live = trial is None
    running.gate.forget()
    advice = present_decision(running, history)
    protocol, snapshot = running.protocol, running.snapshot()
    if advice.dose and protocol.combinations:
        advice.dose_a, advice.dose_b = protocol.combinations[advice.dose - 1]
    advice.doses, advice.pending = _by_dose(running, snapshot), _pending(running, snapshot, history)
    if "prob_mtd" in advice.doses and protocol.target:
        toxicity = advice.doses["toxicity"]
        mtd = int((toxicity - protocol.target).abs().argmin()) + 1
        advice.co_mtd = co_mtd(list(toxicity), mtd, protocol.target)
    if isinstance(running.design, POCRM) and not running.design.uses_biomarker:
        found = running.design.ordering_probabilities(pending.visible(running.design, snapshot))
        names = ["-".join(map(str, ordering)) for ordering in found]
        advice.orderings = pd.DataFrame({"ordering": names, "probability": found.values()})
    advice.notes = list(history.notes)
    if advice.action == "treat" and advice.dose:
        advice.notes += cautions(running, snapshot, advice.dose, advice.doses)
    return advice


def replayed(
    plan: Plan,
    patients: Patients,
    at: Any,
    design: str | None,
    biomarker: float | None,
    trial: int | None,
    reading: dict[str, Any],
) -> Replay:
    """The engine at the present of the listed trial."""
    chosen, protocol = plan.design(design)
    with located("--biomarker"):
        biomarker = None if biomarker is None else reader(Number)(biomarker)
    with located("--trial"):
        streams = Streams(plan.keys.seed, 0 if trial is None else reader(Count)(trial))
    options = Reading(**reading)
    history = read_history(patients, at, chosen, protocol, plan.keys.time_unit, options)
    history = history._replace(closed=options.closed and bool(history.entries))
    return Replay(chosen, protocol, history, streams, biomarker)


def present_decision(trial: Trial, history: History) -> Advice:
    """What to do now. If escalation is over, this also begins any expansion."""
    ledger, gate, now, protocol = trial.ledger, trial.gate, trial.env.now, trial.protocol
    hold = None
    if ledger.counted >= gate.limit:
        gate.stop = FULL if gate.limit else _CLOSED
    elif history.timed and protocol.deadline is not None and now > protocol.deadline * (1 + 1e-9):
        gate.stop = DEADLINE
    else:
        hold = gate.hold(now)
    if gate.stop:
        return _ended(trial, gate.stop, history)
    if hold:
        planned, reason = ledger.opening if ledger.seats else gate.decision, hold.reason
        if isinstance(planned, Treat):
            reason += f" As the data stand, {protocol.label(planned.dose)} comes next."
        return _wait(trial, history, reason, hold.until)
    biomarker = trial.nature.biomarker(0)
    if trial.design.uses_biomarker and biomarker is None:
        raise InputError("is missing: this design needs the new patient's value.", "--biomarker")
    if ledger.seats:
        opening, reason = ledger.opening, f"The open cohort has room for {ledger.seats} more."
        return Advice("treat", reason, opening.dose_for(biomarker), rule=_rule(opening.rule))
    assert isinstance(gate.decision, Treat)
    dose, reason, _, rule, chances = gate.decision
    reason, chances = reason or "The design chose it.", dict(chances) if chances else None
    return Advice("treat", reason, dose, chances=chances, rule=_rule(rule))


def _ended(trial: Trial, stop: Stop, history: History) -> Advice:
    if not stop.select:
        return Advice("stop", stop.reason)
    if trial.ledger.pending:
        reason = f"{stop.reason} The dose is selected once follow-up is complete."
        return _wait(trial, history, reason, None)
    if (rule := trial.expansion_after(stop)) and trial.begin_expansion(rule):
        return present_decision(trial, history)
    selected = trial.selection(trial.snapshot(), stop)
    if isinstance(selected, DoseRule):
        value = trial.nature.biomarker(0)
        dose = None if value is None else selected.dose_for(value)
        reason = f"{stop.reason} By biomarker, it selects {selected}."
        return Advice("stop", reason, dose, rule=_rule(selected))
    choice = "no dose" if selected is None else trial.protocol.label(selected)
    return Advice("stop", f"{stop.reason} It selects {choice}.", selected)


def _wait(trial: Trial, history: History, reason: str, until: float | None) -> Advice:
    if until is None:
        waited = list(trial.ledger.pending.values())
        ends = [_due(trial, each) for each in waited]
        labels = ", ".join(history.entries[each.number - 1].label for each in waited)
        until, reason = max(ends), f"{reason} Pending: {labels}."
    when = history.calendar.words(until)
    reason += f" Ask again at the next outcome, or on {when} at the latest."
    return Advice("wait", reason, until=history.calendar.shown(until))


def _due(trial: Trial, patient: Patient) -> float:
    """When the patient's last outcome that the design uses will have been reported."""
    protocol = trial.protocol
    windows = [protocol.dlt_window] if patient.dlt is None else []
    if trial.design.uses_efficacy and patient.response is None:
        windows.append(protocol.response_window)
    return patient.enrolled + max(windows) + protocol.report_lag


def _rule(rule: DoseRule | None) -> dict[str, list[Any]] | None:
    return None if rule is None else {"cuts": list(rule.cuts), "doses": list(rule.doses)}


def _by_dose(trial: Trial, snapshot: Snapshot) -> pd.DataFrame:
    protocol, seen = trial.protocol, pending.visible(trial.design, snapshot)
    doses = range(1, protocol.levels + 1)
    columns: dict[str, Any] = {"dose": doses}
    if protocol.combinations:
        columns["dose_a"], columns["dose_b"] = zip(*protocol.combinations, strict=True)
    if protocol.amounts:
        columns["amount"] = protocol.amounts
    columns |= {"patients": trial.ledger.treated, "dlts": snapshot.dlts}
    if trial.design.uses_efficacy:
        columns["responses"] = [
            sum(each.dose == dose and bool(each.response) for each in snapshot.patients)
            for dose in doses
        ]
    columns["pending"] = [sum(each.dose == dose for each in snapshot.pending) for dose in doses]
    columns |= trial.design.estimates(seen, trial.coin())
    if "toxicity_low" not in columns:
        ends = [_exact_interval(*counts) for counts in zip(seen.dlts, seen.tolerated, strict=True)]
        columns["toxicity_low"], columns["toxicity_high"] = zip(*ends, strict=True)
    return pd.DataFrame(columns)


def _exact_interval(dlts: int, tolerated: int) -> tuple[float, float]:
    if not dlts + tolerated:
        return math.nan, math.nan
    low = float(betaincinv(dlts, tolerated + 1, (1 - INTERVAL) / 2)) if dlts else 0.0
    return low, float(betaincinv(dlts + 1, tolerated, (1 + INTERVAL) / 2)) if tolerated else 1.0


def _pending(trial: Trial, snapshot: Snapshot, history: History) -> pd.DataFrame:
    design, partly = trial.design, snapshot.partly_followed()
    weighs, lines = partly and design.strategy is None, []
    weights = design.weights(snapshot) if weighs else [0.0] * len(partly)
    for patient, weight in zip(partly, weights, strict=True):
        label = history.entries[patient.number - 1].label
        has_left = patient.dropout_time is not None
        due = None if has_left else history.calendar.shown(_due(trial, patient))
        lines.append((label, patient.dose, snapshot.follow_up(patient), weight, due))
    return pd.DataFrame(lines, columns=["patient", "dose", "follow_up", "weight", "due"])
