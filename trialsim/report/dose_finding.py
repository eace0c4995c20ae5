"""Figures of which doses are given and selected, against the truth."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from trialsim.core.errors import InputError
from trialsim.inference.contour import desirability
from trialsim.report import canvas, slices
from trialsim.report.canvas import styled
from trialsim.study.results import CellInfo, Results

_CORRECT = "#DDEFE6"
_MAPS_IN_A_ROW = 5
_MOST_MAPS = 72


@styled
def selection(results: Results, scenario: str | None = None, point: int | None = None) -> Figure:
    """How often each dose is selected."""
    return _by_dose(results, scenario, point, "selected", 100, "Trials selecting the dose (%)")


@styled
def allocation(results: Results, scenario: str | None = None, point: int | None = None) -> Figure:
    """How many patients are treated at each dose."""
    return _by_dose(results, scenario, point, "patients", 1, "Patients at the dose (mean)")


@styled
def heat_maps(
    results: Results,
    scenario: str | None = None,
    point: int | None = None,
    measure: str = "selected",
) -> Figure:
    """For two agents, the true DLT rates and each design's `selected` or `patients`."""
    if not all("dose_a" in cell["doses"] for cell in results.study["cells"]):
        raise InputError("heat maps are for studies of two agents.")
    if measure not in ("selected", "patients"):
        raise InputError('must be "selected" or "patients".', "measure")
    count, doses = len(slices.designs(results)) + 1, slices.by_dose(results)
    chosen = slices.chosen_panels(
        results, scenario, point, most=max(1, min(8, _MOST_MAPS // count))
    )
    rows = -(-count // _MAPS_IN_A_ROW)
    columns = -(-count // rows)
    figure = canvas.blank(len(chosen) * (2.2 * rows + 0.3), min(canvas.WIDTH, 2.4 * columns))
    scale, what = (100, "selected (%)") if measure == "selected" else (1, "patients")
    top = (
        scale * max(doses[cell["key"]][measure].max() for panel in chosen for cell in panel.cells)
        or 1
    )
    for part, panel in zip(
        figure.subfigures(len(chosen), squeeze=False).ravel(), chosen, strict=True
    ):
        part.suptitle(
            canvas.label(panel.title, 110), x=0, ha="left", fontsize=10, fontweight="bold"
        )
        maps = [
            (
                "True DLT rate (%)",
                doses[panel.cells[0]["key"]],
                "true_toxicity",
                100,
                "Oranges",
                100,
            )
        ]
        maps += [
            (
                f"{canvas.label(cell['design'], 26, 1)}\n{what}",
                doses[cell["key"]],
                measure,
                scale,
                "Blues",
                top,
            )
            for cell in panel.cells
        ]
        for place, (title, table, column, factor, colours, most) in enumerate(maps, start=1):
            axes = part.add_subplot(rows, columns, place)
            values = factor * table.pivot(index="dose_a", columns="dose_b", values=column)
            levels_a, levels_b = values.shape
            axes.pcolormesh(
                values.columns,
                values.index,
                values,
                cmap=colours,
                vmin=0,
                vmax=most,
                shading="nearest",
            )
            for row in table.to_dict("records"):
                value, at = factor * row[column], (row["dose_b"], row["dose_a"])
                shade = "white" if value > 0.6 * most else "black"
                axes.text(
                    *at,
                    f"{value:.{factor == 1:d}f}",
                    ha="center",
                    va="center",
                    color=shade,
                    fontsize=min(8, 44 / levels_b),
                )
                if row.get("correct", 0) > 0.5:
                    axes.add_patch(
                        Rectangle(
                            (at[0] - 0.5, at[1] - 0.5),
                            1,
                            1,
                            fill=False,
                            linewidth=1.5,
                            clip_on=False,
                        )
                    )
            axes.set(
                xticks=range(1, levels_b + 1), yticks=range(1, levels_a + 1), xlabel="Agent B level"
            )
            axes.set_ylabel("Agent A level" if (place - 1) % columns == 0 else "")
            axes.set_title(title, fontsize=8.5)
            axes.grid(False)
    return figure


@styled
def contour(results: Results, scenario: str | None = None, point: int | None = None) -> Figure:
    """The true doses on the efficacy-toxicity plane, among lines of equal desirability."""
    found = {}
    for panel in slices.chosen_panels(results, scenario, point):
        for cell in [cell for cell in panel.cells if "true_desirability" in cell["doses"]][:1]:
            # A sweep that leaves the truth and the contour alone needs only one panel.
            key = cell["scenario"], repr(cell["doses"])
            found[key] = (cell["scenario"] if key in found else panel.title), cell
    if not found:
        raise InputError("a contour needs efficacy in the scenario and a contour in the protocol.")
    figure, grid = canvas.panels(
        [title for title, _ in found.values()], "Probability of response", "Probability of DLT"
    )
    steps = np.linspace(0, 1, 61)
    for axes, (_, cell) in zip(grid, found.values(), strict=True):
        protocol, doses = cell["settings"]["protocol"], cell["doses"]
        worth = desirability(protocol["contour"], protocol["contour_shape"])
        surface = [[worth(efficacy, toxicity) for efficacy in steps] for toxicity in steps]
        least, most = protocol["min_efficacy"] or 0, protocol["max_toxicity"] or 1
        axes.add_patch(Rectangle((least, 0), 1 - least, most, color=_CORRECT, zorder=0))
        lines = axes.contour(
            steps, steps, surface, levels=7, colors="#B6BCC6", linewidths=0.7, linestyles="-"
        )
        axes.clabel(lines, fontsize=7, colors=canvas.GREY)
        axes.contour(steps, steps, surface, levels=[worth(*protocol["contour"][1])], colors="black")
        axes.plot(
            doses["true_efficacy"],
            doses["true_toxicity"],
            color=canvas.COLOURS[0],
            marker="o",
            markersize=12,
            clip_on=False,
        )
        for dose, *at in zip(
            doses["dose"], doses["true_efficacy"], doses["true_toxicity"], strict=True
        ):
            axes.text(
                at[0],
                at[1],
                str(dose),
                color="white",
                ha="center",
                va="center_baseline",
                fontsize=8,
            )
        axes.grid(False)
    canvas.legend(
        figure,
        [
            ("True doses", Line2D([], [], **canvas.look(0))),
            ("Elicited contour", Line2D([], [], color="black")),
            ("Acceptable", Patch(color=_CORRECT)),
        ],
    )
    return figure


@styled
def dose_by_biomarker(
    results: Results, scenario: str | None = None, point: int | None = None
) -> Figure:
    """The dose finally selected for a patient with each biomarker value, and their true MTD."""
    chosen = [
        each
        for each in slices.chosen_panels(results, scenario, point)
        if "biomarker" in each.cells[0]
    ]
    if not chosen:
        raise InputError("no scenario has a biomarker.")
    figure, grid = canvas.panels(
        [panel.title for panel in chosen],
        "Biomarker value",
        "Selected dose (mean level)",
        share_x=False,
    )
    truth = {"color": canvas.GREY, "linewidth": 5, "alpha": 0.35}
    for axes, panel in zip(grid, chosen, strict=True):
        values, mtd = panel.cells[0]["biomarker"]["values"], panel.cells[0]["biomarker"]["mtd"]
        if mtd:
            axes.plot(values, mtd, drawstyle="steps-mid", **truth)  # type: ignore[arg-type]
        for index, cell in enumerate(panel.cells):
            means = np.broadcast_to(_mean_doses(results, cell), len(values))
            axes.plot(
                values, means, **canvas.look(index), markevery=(index % min(3, len(values)), 3)
            )
    canvas.design_legend(figure, slices.designs(results), ("True MTD", Line2D([], [], **truth)))  # type: ignore[arg-type]
    return figure


def _mean_doses(results: Results, cell: CellInfo) -> list[float]:
    columns = [f"dose_at_value_{place + 1}" for place in range(len(cell["biomarker"]["values"]))]
    rows = slices.per_trial(results, cell, ["selected", *columns]).astype(float)
    given = rows[columns if columns[0] in rows else ["selected"]]
    return list(given.where(given > 0).mean())


def _by_dose(
    results: Results, scenario: str | None, point: int | None, column: str, scale: float, title: str
) -> Figure:
    levels = max(len(cell["doses"]["dose"]) for cell in results.study["cells"])
    chosen, doses = slices.chosen_panels(results, scenario, point), slices.by_dose(results)
    names = slices.designs(results)
    figure, grid = canvas.panels(
        [panel.title for panel in chosen],
        "Dose level, and its true DLT rate (%)",
        title,
        most=min(3, max(1, 130 // (levels * (len(names) + 1)))),
        share_x=False,
    )
    width = 0.8 / len(names)
    for axes, panel in zip(grid, chosen, strict=True):
        truth = panel.cells[0]["doses"]
        for dose, share in zip(truth["dose"], truth.get("correct", ()), strict=False):
            axes.axvspan(
                dose - 0.5, dose + 0.5, color=_CORRECT, alpha=min(1.0, share), linewidth=0, zorder=0
            )
        for index, cell in enumerate(panel.cells):
            rows = doses[cell["key"]]
            axes.bar(
                rows["dose"] - 0.4 + (index + 0.5) * width,
                scale * rows[column],
                width,
                color=canvas.look(index)["color"],
            )
        ticks = [
            f"{dose}\n{100 * rate:.0f}"
            for dose, rate in zip(truth["dose"], truth["true_toxicity"], strict=True)
        ]
        every = 1 + len(ticks) // 30
        axes.set_xticks(truth["dose"][::every], ticks[::every])
        axes.set_xlim(0.5, len(ticks) + 0.5)
        axes.grid(axis="x", visible=False)
    entries = [(name, Patch(color=canvas.look(index)["color"])) for index, name in enumerate(names)]
    canvas.legend(figure, [*entries, ("Correct dose", Patch(color=_CORRECT))])
    return figure
