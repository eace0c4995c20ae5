"""Self-contained HTML pages: a study's report, one trial's trace, and a forecast."""

import base64
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from trialsim.core.errors import InputError
from trialsim.live.advice import NOTICE
from trialsim.live.forecasting import Forecast
from trialsim.report import dose_finding, logistics, one_trial, slices
from trialsim.report.assumptions import assumptions
from trialsim.report.canvas import to_svg
from trialsim.report.findings import STANDARD_ERRORS, findings
from trialsim.study import display
from trialsim.study.results import Results
from trialsim.study.rows import write_atomically
from trialsim.study.trace import Trace

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("trialsim.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters |= {"cells": display.as_text, "numeric": display.is_numeric}


class _Picture(NamedTuple):
    title: str
    caption: str
    svg: str


def write_report(content: Results | Trace | Forecast, path: str | Path) -> None:
    """Write one HTML file that opens offline."""
    if not isinstance(content, Results | Trace | Forecast):
        raise InputError("a report is of results, a trace or a forecast.")
    page = html(content)
    write_atomically(Path(path), lambda to: to.write_text(page, "utf-8"))


def html(content: Results | Trace | Forecast) -> str:
    """The page for a study's results, a trace or a forecast."""
    keys: dict[str, Any]
    if isinstance(content, Trace):
        caption = "Outcomes are drawn when they occur."
        keys = {
            "trace": content,
            "picture": _picture("Timeline", caption, one_trial.timeline(content)),
        }
        return _TEMPLATES.get_template("trace.html").render(keys)
    if isinstance(content, Forecast):
        caption = "Markers show the 10th, 50th and 90th percentiles."
        keys = {"picture": _picture("When it will finish", caption, one_trial.completion(content))}
        return _TEMPLATES.get_template("forecast.html").render(
            keys, forecast=content, notice=NOTICE
        )
    study, every, shown = (
        content.study,
        slices.every_panel(content),
        slices.chosen_panels(content, None, None),
    )
    counts = sorted({cell["trials"] for cell in study["cells"]})

    def table(rows: pd.DataFrame, sweep: list[str]) -> pd.DataFrame:
        return display.comparison(rows, sweep, study["time_unit"])

    by_scenario = content.summary.groupby("scenario", sort=False)
    return _TEMPLATES.get_template("report.html").render(
        study=study,
        trials=" to ".join(f"{count:,}" for count in dict.fromkeys((counts[0], counts[-1]))),
        standard_errors=STANDARD_ERRORS,
        comparisons=[
            (each.title, findings(content, each), table(each.summary, [])) for each in shown
        ],
        panels=len(every),
        tables=[(name, table(rows, study["sweep"])) for name, rows in by_scenario]
        if len(shown) < len(every)
        else [],
        pictures=[
            _picture(title, caption, draw(content)) for title, caption, draw in _applicable(content)
        ],
        assumptions=assumptions(content),
    )


def _applicable(results: Results) -> Iterator[tuple[str, str, Callable[[Results], Figure]]]:
    summary = results.summary
    cells = [cell for panel in slices.chosen_panels(results, None, None) for cell in panel.cells]
    yield (
        "Duration",
        "The mean, and the range that holds the middle 80% of trials.",
        logistics.duration,
    )
    if summary["correct_selection"].notna().any():
        caption = "Up and to the left is better. Bars reach two standard errors each way."
        yield "Accuracy against duration", caption, logistics.tradeoff
    if summary["turned_away"].any():
        caption = (
            "Patients who came while enrolment was open and could not be given a place in time."
        )
        yield "Patients turned away", caption, logistics.turned_away
    yield "Chance of having finished", "Early stops count as finished.", logistics.finished_by
    yield "Where the time goes", "The parts add up to the mean duration.", logistics.time_spent
    if all("dose_a" in cell["doses"] for cell in results.study["cells"]):
        caption = "The correct combinations are outlined."
        yield "Selected combination", caption, dose_finding.heat_maps
        yield (
            "Patients by combination",
            caption,
            lambda each: dose_finding.heat_maps(each, measure="patients"),
        )
    else:
        yield (
            "Selected dose",
            "Trials that select no dose make up the rest.",
            dose_finding.selection,
        )
        yield "Patients by dose", "Bars are in the order of the legend.", dose_finding.allocation
    if any("true_desirability" in cell["doses"] for cell in cells):
        yield (
            "Efficacy against toxicity",
            "Grey lines join points of equal desirability.",
            dose_finding.contour,
        )
    if any("biomarker" in cell for cell in cells):
        yield (
            "Dose by biomarker",
            "Averaged over the trials that select a dose.",
            dose_finding.dose_by_biomarker,
        )


def _picture(title: str, caption: str, figure: Figure) -> _Picture:
    return _Picture(title, caption, base64.b64encode(to_svg(figure)).decode())
