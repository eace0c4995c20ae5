"""When a running trial will finish, by resuming the engine from its patient list many times."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from trialsim.core.decisions import DoseRule
from trialsim.core.design import Truths
from trialsim.core.errors import InputError, located
from trialsim.core.settings import Settings
from trialsim.core.values import Count
from trialsim.designs import pending
from trialsim.designs.crm import TiteCRM
from trialsim.designs.partial_order import POTiteCRM
from trialsim.live.advice import replayed
from trialsim.live.futures import PLANNED_RATE_WEIGHT, Future, Pace, updated_pace
from trialsim.live.history import Calendar
from trialsim.live.patient_table import Patients
from trialsim.live.replay import Replay
from trialsim.study import display
from trialsim.study.plan import check_fit
from trialsim.study.study import AnyStudy, as_study
from trialsim.study.summaries import averaged
from trialsim.world.scenario import Scenario
from trialsim.world.streams import Stream, Streams

_MAX_TRIALS = 100_000
_PERCENTILES = (10, 50, 90)
_MEANS = ("last_enrolment", "duration", "patients", "turned_away", "no_selection")


class _Options(Settings):
    truth: Literal["scenarios", "posterior"] | None
    accrual: Literal["updated", "planned"]
    trials: Annotated[Count, Field(le=_MAX_TRIALS)]


@dataclass
class Forecast:
    """What `forecast` returns. Times are on the trial clock; `turned_away` counts from now."""

    design: str
    at: float
    summary: pd.DataFrame
    """A row for each scenario, with dates too if the patient table has them."""
    doses: pd.DataFrame
    """How often each dose is finally selected."""
    trials: pd.DataFrame
    notes: list[str]
    _calendar: Calendar

    def tables(self) -> dict[str, pd.DataFrame]:
        """The forecast as people read it, by heading."""
        calendar, timing, counts = self._calendar, [], []
        for row in self.summary.to_dict("records"):
            for name, title in (
                ("last_enrolment", "Last patient enrolled"),
                ("duration", "Trial complete"),
            ):
                times = {f"{percent}% by": row[f"{name}_p{percent}"] for percent in _PERCENTILES}
                shown = {
                    key: None
                    if np.isnan(time)
                    else calendar.shown(time if calendar.origin else round(time, 1))
                    for key, time in times.items()
                }
                timing.append({"Scenario": row["scenario"], "Event": title, **shown})
            line = {
                "Scenario": row["scenario"],
                f"Arrivals a {calendar.unit}": f"{row['accrual_rate']:.3g}",
            }
            for name in ("patients", "turned_away", "no_selection"):
                line[display.title(name, calendar.unit)] = display.with_error(
                    name, row[name], row[f"{name}_se"]
                )
            counts.append(line)
        percents = self.doses.assign(selected=(100 * self.doses["selected"]).round(1))
        selected = percents.pivot_table("selected", "dose", "scenario", sort=False)
        return {
            f"Timing, as of {calendar.words(self.at)}": pd.DataFrame(timing),
            "Patients in all, and those turned away from now on": pd.DataFrame(counts),
            "Final dose (% of simulations)": selected.rename_axis("Dose level").reset_index(
                allow_duplicates=True
            ),
        }

    def __repr__(self) -> str:
        tables = self.tables().items()
        return "\n\n".join(f"{title}\n{frame.to_string(index=False)}" for title, frame in tables)


def forecast(
    study: AnyStudy,
    patients: Patients,
    at: Any = None,
    *,
    design: str | None = None,
    truth: Literal["scenarios", "posterior"] | None = None,
    accrual: Literal["updated", "planned"] = "updated",
    trials: int | None = None,
    **reading: Any,
) -> Forecast:
    """Simulate the rest of the trial, under the study's scenarios or else the current posterior."""
    study = as_study(study)
    options = _Options(
        truth=truth,
        accrual=accrual,
        trials=min(study.trials, _MAX_TRIALS) if trials is None else trials,
    )
    replay, scenarios = (
        replayed(study, patients, at, design, None, None, reading),
        study._scenarios(),
    )
    history, chosen, protocol = replay.history, replay.trial.design, replay.trial.protocol
    if not history.timed and history.entries:
        raise InputError("an outcome string has no times to forecast from; give a patient table.")
    if not scenarios and (truth == "scenarios" or accrual == "planned"):
        raise InputError("the study has no [[scenario]] to take a truth or a planned rate from.")
    truths, weight = None, PLANNED_RATE_WEIGHT if scenarios else 0.0
    if truth == "posterior" or not scenarios:
        truths = _posterior_truths(replay, study.seed, options.trials)
        scenarios = {
            "Current posterior": next(iter(scenarios.values()), None) or _bare_scenario(replay)
        }
    frames, lines, doses = [], [], []
    for name, scenario in scenarios.items():
        with located(f'scenario "{name}"'):
            check_fit(chosen, protocol, scenario)
        pace = updated_pace(replay, scenario, weight) if options.accrual == "updated" else None
        rows = [
            _finish(
                replay,
                Future(scenario, protocol, Streams(study.seed, number), pace, truths, number - 1),
            )
            for number in range(1, options.trials + 1)
        ]
        frame = pd.DataFrame(rows).astype({"selected": "Int64"})
        frame.insert(0, "trial", range(1, len(rows) + 1))
        frame.insert(0, "scenario", name)
        frames.append(frame)
        lines.append({"scenario": name, **_summary(frame, scenario, pace, history.calendar)})
        for dose in range(1, protocol.levels + 1):
            levels = (
                dict(zip(("dose_a", "dose_b"), protocol.combinations[dose - 1], strict=True))
                if protocol.combinations
                else {}
            )
            picked = frame["selected"].to_numpy(float, na_value=0) == dose
            doses.append(
                {"scenario": name, "dose": dose, **levels, **averaged("selected", picked * 1.0)}
            )
    every = pd.concat(frames, ignore_index=True)
    if (every["duration"] <= history.at * (1 + 1e-9)).all():
        history.notes.append("The trial is over already, so it is shown as complete now.")
    return Forecast(
        chosen.label,
        history.at,
        pd.DataFrame(lines),
        pd.DataFrame(doses),
        every,
        history.notes,
        history.calendar,
    )


def _finish(replay: Replay, future: Future) -> dict[str, Any]:
    history = replay.history
    entries = [
        future.continued(index, entry, history.at) for index, entry in enumerate(history.entries)
    ]
    record = replay.resume(future, entries).run()
    selected = record.selected
    if isinstance(selected, DoseRule):
        selected = selected.dose_for(
            float(np.median([each.biomarker or 0.0 for each in record.patients]))
        )
    return {
        "last_enrolment": record.patients[-1].enrolled if record.patients else np.nan,
        "duration": record.duration,
        "patients": len(record.patients),
        "turned_away": sum(record.turned_away.values()),
        "selected": selected,
        "no_selection": selected is None,
    }


def _summary(
    frame: pd.DataFrame, scenario: Scenario, pace: Pace | None, calendar: Calendar
) -> dict[str, Any]:
    line: dict[str, Any] = {
        "trials": len(frame),
        "accrual_rate": scenario.accrual.full_rate * (pace.mean if pace else 1),
    }
    for name in _MEANS:
        line |= averaged(name, frame[name].to_numpy(float))
    for name, dated in (("last_enrolment", "last_enrolment_date"), ("duration", "completion_date")):
        for percent in _PERCENTILES:
            time = line[f"{name}_p{percent}"] = float(frame[name].quantile(percent / 100))
            if calendar.origin:
                line[f"{dated}_p{percent}"] = None if np.isnan(time) else calendar.shown(time)
    return line


def _posterior_truths(replay: Replay, seed: int, count: int) -> Truths:
    trial, rng = replay.trial, Streams(seed, 0).generator(Stream.TRUTH)
    snapshot = trial.ledger.snapshot(trial.env.now, live=True)
    truths = trial.design.truths(pending.visible(trial.design, snapshot), rng, count)
    if truths is not None:
        return truths
    if trial.design.uses_efficacy or trial.design.uses_biomarker:
        raise InputError("this design has no posterior to draw truths from; add a [[scenario]].")
    # A design without a model borrows the TITE-CRM's, with a skeleton from 0.05 to 0.5.
    method = POTiteCRM if trial.protocol.combinations else TiteCRM
    protocol = trial.protocol.model_copy(update={"target": trial.protocol.dlt_limit})
    stand_in = method(skeleton=tuple(np.linspace(0.05, 0.5, protocol.levels).tolist()))
    return stand_in.truths(snapshot._replace(protocol=protocol), rng, count)


def _bare_scenario(replay: Replay) -> Scenario:
    """Poisson accrual and uniform onset, for a study that assumes nothing."""
    protocol, design, history = replay.trial.protocol, replay.trial.design, replay.history
    if not replay.arrivals:
        raise InputError(
            "the list is too short to estimate accrual; add a [[scenario]] with a rate."
        )
    rate = replay.arrivals / sum(closed - opened for opened, closed in replay.open_spells)
    blank = np.zeros(protocol.shape or protocol.levels)
    keys: dict[str, Any] = {"toxicity": blank, "accrual": {"rate": rate}}
    if design.uses_efficacy:
        keys["efficacy"] = blank
    if design.uses_biomarker:
        values = [entry.biomarker for entry in history.entries]
        keys["biomarker"] = {"kind": lambda rng: values[rng.integers(len(values))], "effect": 0}
    return Scenario(**keys)
