"""Rerun every published table and R package comparison, and write them into docs/validation.md.

python -m benchmarks.validate [SECTION ...]
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import loky
import numpy as np
import pandas as pd

import trialsim
from benchmarks import interim, pages, published
from trialsim.report.exports import markdown

_SHARES = 40
_ONE_CORE_EACH = {"LOKY_MAX_CPU_COUNT": "1", "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


def _free_selection(trials: int, pick: published.Pick) -> pd.DataFrame:
    def unweighted(cases: list[tuple[str, str, str]]) -> list[tuple[str, str, str]]:
        return list(pick([case for case in cases if case[1] == "w10"]))

    return published.jia_staggered(trials, unweighted, final_selection="any")


TABLES: dict[str, tuple[Callable[..., pd.DataFrame], int]] = {
    "r-trials": (published.r_trials, 10_000),
    "wages": (published.wages, 2000),
    "jia-2": (published.jia_single_agent, 1000),
    "jia-3": (published.jia_two_agents, 2000),
    "jia-4": (published.jia_staggered, 500),
    "jia-4-free": (_free_selection, 2000),
    "jin": (published.jin, 400),
    "iasonos": (published.iasonos, 2000),
    "xue": (published.xue, 200),
}
"""Each table, and the trials for each of its cases."""


def rerun(section: str) -> pd.DataFrame:
    """A whole table, its cases shared among the cores."""
    table, trials = TABLES[section]

    def share(number: int) -> pd.DataFrame:
        def pick(cases: list[Any]) -> list[Any]:
            return cases[len(cases) * number // _SHARES : len(cases) * (number + 1) // _SHARES]

        return table(trials, pick)

    shares = loky.get_reusable_executor(env=_ONE_CORE_EACH).map(share, range(_SHARES))
    return pd.concat([rows for rows in shares if len(rows)])


def rendered(section: str, rows: pd.DataFrame) -> str:
    """The errors of each group, and then every figure beside ours."""
    rows = rows.assign(error=(rows.ours - rows.theirs).abs()).sort_values("group", kind="stable")
    errors = (
        rows[rows.note == ""]
        .groupby("group", as_index=False)
        .agg(
            n=("error", "size"), mean=("error", "mean"), largest=("error", "max"), se=("se", "mean")
        )
        .set_axis(["Figures", "Count", "Mean error", "Largest error", "Our standard error"], axis=1)
    )
    flags = np.where(rows.note == "", "", "†")
    rows = rows.assign(
        item=rows["item"].map(
            lambda item: ",".join(map(str, item)) if isinstance(item, tuple) else str(item)
        ),
        ours=rows.ours.map("{:.1f}".format),
        theirs=rows.theirs.map(lambda value: f"{round(value, 1):g}") + flags,
    )
    beside = (
        rows.groupby(["group", "case"], sort=False, as_index=False)[["item", "ours", "theirs"]]
        .agg(" / ".join)
        .set_axis(["Figures", "Case", "For", "Ours", "Theirs"], axis=1)
    )
    return (
        f"{TABLES[section][1]:,} trials for each case.\n\n{markdown(errors.round(1))}\n"
        f"<details><summary>Ours beside theirs</summary>\n\n{markdown(beside)}\n</details>"
    )


def interim_fits() -> str:
    """The largest error in each group of reference fits."""
    lines = []
    for fit in interim.fits():
        study = trialsim.Study(fit.design, time_unit=fit.time_unit)
        doses = trialsim.next_dose(study, fit.patients, fit.at).doses
        for column, expected in fit.expected.items():
            error = abs(doses[column][: len(expected)] - expected).max()
            lines.append((fit.group, column, error, fit.tolerance[column]))
    grouped = pd.DataFrame(lines).groupby([0, 1], sort=False, as_index=False)
    table = grouped.agg(count=(2, "size"), error=(2, "max"), tolerance=(3, "max"))
    table["error"] = table["error"].map("{:.1e}".format)
    return markdown(
        table.set_axis(["Fits", "Estimate", "Count", "Largest error", "Tested to"], axis=1)
    )


def _table(section: str) -> str:
    return rendered(section, rerun(section))


if __name__ == "__main__":
    sections = {"interim": interim_fits} | {name: partial(_table, name) for name in TABLES}
    for name in sys.argv[1:] or sections:
        pages.fill("validation.md", name, sections[name]())
        print(f"{name} is done", flush=True)
    pages.fill("validation.md", "machine", pages.machine())
