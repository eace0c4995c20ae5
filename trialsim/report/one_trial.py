"""Figures of a single trial: a simulated one's timeline, and a real one's forecast."""

from datetime import timedelta
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from trialsim.core.units import DAYS
from trialsim.live.forecasting import Forecast
from trialsim.report import canvas
from trialsim.report.canvas import styled
from trialsim.study.trace import Trace

_MARKS: dict[str, dict[str, Any]] = {
    "Agent B": {"marker": "D", "color": "black", "markerfacecolor": "white", "markersize": 4},
    "DLT": {
        "marker": "X",
        "color": "#D55E00",
        "markersize": 8,
        "markeredgecolor": "white",
        "markeredgewidth": 0.5,
    },
    "Response": {
        "marker": "*",
        "color": "#009E73",
        "markersize": 11,
        "markeredgecolor": "white",
        "markeredgewidth": 0.5,
    },
    "Dropout": {"marker": ">", "color": "#CC79A7", "markersize": 7},
}
_COLUMNS = dict(
    zip(_MARKS, ("second_agent_at", "dlt_at", "response_at", "dropped_at"), strict=True)
)
_LANES_LABELLED = 80


@styled
def timeline(trace: Trace) -> Figure:
    """A lane for each patient from arrival to the end of their window, and one for those lost."""
    patients, events, protocol = trace.patients, trace.events, trace._cell.protocol
    figure = canvas.blank(1.8 + 0.19 * min(len(patients) + 2, _LANES_LABELLED))
    axes = figure.add_subplot()
    entries: dict[str, Line2D] = {}

    def mark(name: str, times: Any, lanes: Any, **look: Any) -> None:
        if np.isfinite(np.asarray(times, dtype=float)).any():
            entries[name] = axes.plot(times, lanes, linestyle="", **look)[0]

    if len(patients):
        lanes, dosed = patients["patient"], patients["enrolled"]
        ends = patients.reindex(columns=["dropped_at", "died_at"]).min(axis=1)
        shades = colormaps["Blues"](
            0.3 + 0.7 * (patients["dose"] - 1) / max(1, protocol.levels - 1)
        )
        mark("Arrival", patients["arrived"], lanes, marker="o", color=canvas.GREY, markersize=3)
        axes.hlines(
            lanes, patients["arrived"], dosed, color=canvas.GREY, linestyle=":", linewidth=1
        )
        if (dosed > patients["arrived"]).any():
            entries["Waiting or screening"] = Line2D([], [], color=canvas.GREY, linestyle=":")
        axes.hlines(
            lanes, dosed, ends.fillna(dosed + protocol.longest_window), color=shades, linewidth=1.2
        )
        axes.hlines(
            lanes, dosed, ends.fillna(dosed + protocol.dlt_window), color=shades, linewidth=5
        )
        entries["DLT window (darker: higher dose)"] = Line2D([], [], color="#4A98C9", linewidth=5)
        for name, column in _COLUMNS.items():
            mark(name, patients.get(column, []), lanes, **_MARKS[name])
    for name, event, look in (
        ("Turned away", "turned away", "|"),
        ("Failed screening", "failed screening", "x"),
    ):
        times = events.loc[events["event"] == event, "time"]
        mark(name, times, [0] * len(times), marker=look, color="#B00020", markersize=7)
    entries["End of the trial"] = axes.axvline(
        trace.duration, color="black", linestyle="--", linewidth=0.8
    )
    labels = ["Lost"] + [
        f"{row['patient']}: {protocol.label(row['dose'])}"
        + ("" if row["role"] == "escalation" else f", {row['role']}")
        for row in patients.to_dict("records")
    ]
    every = 1 + len(labels) // _LANES_LABELLED
    axes.set_yticks(range(0, len(labels), every), labels[::every], fontsize=8)
    axes.set(
        ylim=(len(labels), -1), xlabel=f"Time since opening ({trace.time_unit}s)", ylabel="Patient"
    )
    axes.set_xlim(left=0)
    canvas.legend(figure, entries.items())
    return figure


@styled
def completion(forecast: Forecast) -> Figure:
    """The chance that enrolment, and then the trial, are over by each date."""
    calendar, chances = forecast._calendar, np.linspace(0.001, 0.999, 101)
    x = "Date" if calendar.origin else f"Time since opening ({calendar.unit}s)"
    figure, grid = canvas.panels(
        ["Last patient enrolled", "Trial complete"], x, "Chance by then (%)"
    )

    def placed(times: Any) -> Any:
        origin = calendar.origin
        return (
            [origin + timedelta(days=min(time * DAYS[calendar.unit], 1e6)) for time in times]
            if origin
            else times
        )

    groups = list(forecast.trials.groupby("scenario", sort=False))[: len(canvas.COLOURS)]
    for axes, column in zip(grid, ("last_enrolment", "duration"), strict=True):
        for index, (_, rows) in enumerate(groups):
            if rows[column].notna().any():
                axes.plot(
                    placed(rows[column].quantile(chances)),
                    100 * chances,
                    **canvas.look(index),
                    markevery=[10, 50, 90],
                )
        now = axes.axvline(placed([forecast.at])[0], color="black", linestyle="--", linewidth=0.8)
        if calendar.origin:
            locator = AutoDateLocator(maxticks=7)  # type: ignore[no-untyped-call]
            axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    canvas.design_legend(figure, [str(name) for name, _ in groups], ("Now", now))
    return figure
