"""Builders that many tests share."""

import contextlib
import io
import sys
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pandas as pd

import trialsim
from trialsim.cli import main

PROTOCOL = {"doses": 5, "max_patients": 18, "target": 0.25, "dlt_window": 6}
SCENARIO = {"toxicity": [0.05, 0.12, 0.25, 0.40, 0.55], "accrual": {"rate": 1}}
SAFE = {"toxicity": [0] * 5, "accrual": {"kind": "fixed", "rate": 1}}

STUDY_FILE = """\
name = "Étude"
time_unit = "week"
trials = 40

[protocol]
doses = 5
max_patients = 12
target = 0.25
dlt_window = 6

[[design]]
name = "CRM"
method = "crm"
skeleton = [0.05, 0.12, 0.25, 0.40, 0.55]

[[design]]
use = "tite-crm"

[[scenario]]
name = "Middle"
toxicity = [0.05, 0.12, 0.25, 0.40, 0.55]
accrual = { kind = "poisson", rate = 1.5 }
"""


class Constant(trialsim.Design):
    """Always the start dose, so that only the logistics are at work."""

    def decide(self, snapshot, rng):
        return trialsim.Treat(snapshot.protocol.first_dose)


class Continuous(Constant):
    uses_partial_follow_up = True


class Climb(trialsim.Design):
    """One level up with each cohort."""

    def decide(self, snapshot, rng):
        return trialsim.Treat(min(snapshot.current_dose + 1, snapshot.protocol.levels))


class ClimbAtOnce(Climb):
    uses_partial_follow_up = True


def study(design, scenario=None, trials=200, sweep=None, **protocol):
    return trialsim.Study(
        design, SCENARIO | (scenario or {}), PROTOCOL | protocol, trials=trials, sweep=sweep or {}
    )


def run(design, scenario=None, trials=200, **protocol):
    return study(design, scenario, trials, **protocol).run(workers=1)


def trace(design, scenario=None, trial=1, **protocol):
    return study(design, SAFE | (scenario or {}), **protocol).trace(trial)


def at(time):
    """An onset or a duration that is always this."""
    return lambda rng: time


def assert_mean(row, measure, expected):
    """Within four Monte Carlo standard errors, which chance exceeds once in 16,000 times."""
    assert abs(row[measure] - expected) <= 4 * row[f"{measure}_se"] + 1e-9, (row[measure], expected)


def assert_share(hits, trials, expected):
    assert abs(hits / trials - expected) <= 4 * np.sqrt(expected * (1 - expected) / trials) + 1e-12


def assert_agrees(rows, mean, largest):
    """Against a published table, at a stated mean and largest error plus our own Monte Carlo error.

    Noise adds at most its own mean size, 0.8 standard errors, to the mean error. A sample of
    cells also has a mean of its own, which may stray by three of its standard errors.
    """
    rows = rows[rows.note == ""]
    errors = (rows.ours - rows.theirs).abs()
    assert len(rows)
    assert (errors <= largest + 3 * rows.se).all(), rows[errors > largest].to_string()
    assert errors.mean() <= mean + 0.8 * rows.se.mean() + 3 * mean / np.sqrt(len(rows))


def sample(count, keep=lambda case: True):
    """Picks a seeded sample of a table's cases."""

    def pick(cases):
        kept = [case for case in cases if keep(case)]
        return [kept[index] for index in np.random.default_rng(0).permutation(len(kept))[:count]]

    return pick


def patients(doses, enrolled, dlt_at=None, **columns):
    table = {"patient": range(1, len(doses) + 1), "dose": doses, "enrolled": enrolled}
    return pd.DataFrame({**table, "dlt_at": dlt_at or [None] * len(doses), **columns})


def outcomes(counts):
    """An outcome string from {dose: (DLTs, patients)}, ending at the last dose given."""
    return " ".join(f"{dose}{'T' * y}{'N' * (n - y)}" for dose, (y, n) in counts.items() if n)


def advise(design, table, at=None, options=None, **protocol):
    plan = trialsim.Study(design, protocol=PROTOCOL | {"max_patients": 400} | protocol)
    return trialsim.next_dose(plan, table, at, **(options or {}))


def cli(*arguments):
    """Run the command line in this process."""
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["trialsim", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as ended:
            return SimpleNamespace(status=ended.code, out=out.getvalue(), err=err.getvalue())
    raise AssertionError("the command line did not exit")
