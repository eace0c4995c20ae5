"""Every figure of the reports, each as a function that returns a Matplotlib figure.

Those that take results draw a panel for each scenario and sweep point, up to twelve. `scenario`
(a name) and `point` (counted from 1) choose among them.
"""

from trialsim.report.combinations import heat_maps
from trialsim.report.dose_finding import allocation, contour, dose_by_biomarker, selection
from trialsim.report.logistics import duration, finished_by, time_spent, tradeoff, turned_away
from trialsim.report.one_trial import completion, timeline

__all__ = [
    "allocation",
    "completion",
    "contour",
    "dose_by_biomarker",
    "duration",
    "finished_by",
    "heat_maps",
    "selection",
    "time_spent",
    "timeline",
    "tradeoff",
    "turned_away",
]
