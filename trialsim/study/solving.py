"""Finding the value of a setting at which a design just meets a goal."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import pandas as pd

from trialsim.core.errors import InputError, located, suggestion
from trialsim.core.settings import reader
from trialsim.core.units import times_in
from trialsim.core.values import Number, Rate, Time
from trialsim.study.results import Results
from trialsim.study.study import Study
from trialsim.study.sweep import shown

_STEPS = 1000

_Reading = tuple[float, float]
"""A mean and its standard error."""


def solve(
    study: Study,
    key: str,
    between: tuple[float | str, float | str],
    *,
    measure: str | None = None,
    finished_by: float | str | None = None,
    at_least: float | str | None = None,
    at_most: float | str | None = None,
    step: float | None = None,
    workers: int | None = None,
) -> pd.DataFrame:
    """For each cell of the study, the value of `key` at which a goal is just met.

    The goal bounds a `measure` of the summary, or the chance of having `finished_by` a time.
    Bisection assumes that this moves one way across `between`. The answer is a multiple of `step`
    from the lower end; by default 1 for a count, and otherwise a thousandth of the range.
    """
    if (measure is None) == (finished_by is None):
        raise InputError("give either `measure` or `finished_by`.")
    if (at_least is None) == (at_most is None):
        raise InputError("give either `at_least` or `at_most`.")
    with times_in(study.time_unit):
        low, high = (
            _number(each, "between", Rate if key.endswith("rate") else Time) for each in between
        )
        least, most = (
            None if each is None else _number(each, "the goal", Time)
            for each in (at_least, at_most)
        )
    if not low < high or (step is not None and not 0 < step <= high - low):
        raise InputError("`between` must run from low to high, with room for a `step`.")
    step = step or _default_step(study, key, low, high)
    values = [round(low + step * place, 12) for place in range(int((high - low) / step + 1e-9) + 1)]

    def read(results: Results) -> _Reading:
        row = (results.summary if finished_by is None else results.finished_by(finished_by)).iloc[0]
        name = measure or "finished"
        if name not in row or pd.isna(row[name]):
            known = [each for each in row.dropna().index if f"{each}_se" in row]
            raise InputError(f'there is no measure "{name}". {suggestion(name, known)}')
        return row[name], row.get(f"{name}_se", math.nan)

    def meets(reading: _Reading) -> bool:
        return reading[0] >= least if least is not None else reading[0] <= (most or 0)

    lines, points = [], list(study._sweep.points())
    for cell in study._simulated():
        point = {
            name: [value] for name, value in points[cell.point_number - 1].items() if name != key
        }
        if key in cell.point and cell.point[key] != shown(points[0][key]):
            continue

        @cache
        def at(
            place: int, names: Any = (cell.design_name, cell.scenario_name), fixed: Any = point
        ) -> _Reading:
            varied = study.replace(sweep={**fixed, key: [values[place]]})
            varied._cells = [
                each for each in varied._cells if (each.design_name, each.scenario_name) == names
            ]
            return read(varied.run(workers=workers))

        place, note = _bisect(len(values) - 1, lambda place: meets(at(place)))
        found = (math.nan,) * 3 if place is None else (values[place], *at(place))
        line = {"scenario": cell.scenario_name, "design": cell.design_name, **cell.point}
        lines.append(
            line | dict(zip((key, "achieved", "achieved_se"), found, strict=True)) | {"note": note}
        )
    return pd.DataFrame(lines)


def _number(value: object, place: str, with_unit: Any) -> float:
    with located(place):
        number: float = reader(with_unit if isinstance(value, str) else Number)(value)
    return value if isinstance(value, int) else number


def _default_step(study: Study, key: str, low: float, high: float) -> float:
    study.replace(sweep={key: [low, high]})
    try:
        study.replace(sweep={key: [low + min(0.5, (high - low) / 2)]})
    except InputError:
        return 1
    return (high - low) / _STEPS


def _bisect(last: int, meets: Callable[[int], bool]) -> tuple[int | None, str]:
    """The place that meets the goal next to one that does not."""
    if meets(0) == meets(last):
        return (0, "met at both ends") if meets(0) else (None, "met at neither end")
    good, bad = (0, last) if meets(0) else (last, 0)
    while abs(good - bad) > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if meets(middle) else (good, middle)
    return good, ""
