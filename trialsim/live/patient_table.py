"""Reading a list of real patients, and checking it against the protocol."""

import math
import re
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, TypeAlias, get_args

import pandas as pd

from trialsim.core.design import Design
from trialsim.core.errors import InputError, located, quoted, suggestion
from trialsim.core.limits import MAX_TIME
from trialsim.core.protocol import Protocol
from trialsim.core.settings import Settings, reader
from trialsim.core.snapshot import Role
from trialsim.core.units import TimeUnit, times_in
from trialsim.core.values import Time
from trialsim.live import sheets
from trialsim.live.cells import EXCEL_DAYS, DateOrder, Decimal, Notation, numbered_date
from trialsim.live.history import OUTCOME_STRING, Calendar, Entry, History, from_outcomes
from trialsim.world.nature import Course

Patients: TypeAlias = str | Path | pd.DataFrame

_EVENTS = ("dlt_at", "response_at", "dropped_at", "died_at")
_WITH_UNIT = re.compile(r"([\d.,]+)\s*(?![eE][-+]?\d)([^\W\d].*)")


class Reading(Settings):
    """Options that settle what a patient table leaves open."""

    opened: Any = None
    closed: bool = False
    date_order: DateOrder | None = None
    decimal: Decimal | None = None
    doses_are: Literal["levels", "amounts"] | None = None
    encoding: str | None = None
    sheet: str | None = None


def read_history(
    patients: Patients,
    at: Any,
    design: Design,
    protocol: Protocol,
    unit: TimeUnit,
    options: Reading,
) -> History:
    """The trial as it stood at `at`, from a file, a frame or an outcome string."""
    if isinstance(patients, str) and OUTCOME_STRING.fullmatch(patients) and not _is_file(patients):
        if design.uses_biomarker and patients.strip():
            raise InputError("an outcome string has no biomarkers; this design needs a table.")
        return from_outcomes(patients, protocol, unit)
    if at is None:
        raise InputError(
            "is missing: give the date, or time on the trial clock, of the decision.", "--at"
        )
    if not isinstance(patients, str | Path | pd.DataFrame):
        raise InputError("must be a file, a DataFrame or an outcome string.", "patients")
    is_frame = isinstance(patients, pd.DataFrame)
    with located("the patient table" if is_frame else str(patients)):
        sheet = (
            sheets.from_frame(patients)
            if is_frame
            else sheets.from_file(Path(patients), options.encoding, options.sheet)
        )
        for needed, column in (
            (design.uses_efficacy, "response_at"),
            (design.uses_biomarker, "biomarker"),
        ):
            if needed and column not in sheet.columns:
                raise InputError(f"has no column {column}, which this design needs.")
        return _Table(sheet, protocol, unit, options).history(at, design.uses_biomarker)


def _is_file(name: str) -> bool:
    return len(name) < 200 and Path(name).is_file()


class _Table:
    def __init__(
        self, sheet: sheets.Sheet, protocol: Protocol, unit: TimeUnit, options: Reading
    ) -> None:
        self.sheet, self.protocol, self.unit, self.options = sheet, protocol, unit, options
        cells = [
            cell
            for row in sheet.rows.values()
            for name, cell in row.items()
            if name not in ("patient", "cohort")
        ]
        self.notation = Notation(cells, sheet.delimiter, options.decimal, options.date_order)
        self.notes = list(sheet.notes)

    def history(self, when: Any, needs_biomarker: bool) -> History:
        labels, doses = self._labels(), self._doses()
        calendar, at, times = self._times(when)
        horizon, entries, later = at + 1e-9 * self.protocol.dlt_window + 1e-14 * abs(at), [], 0
        for number, row in self.sheet.rows.items():
            with located(f"row {number}"):
                own = times[number]
                lag = self._number(row, "report_lag") or 0.0
                if lag < 0:
                    raise InputError("must not be negative.", "report_lag")
                for name, time in own.items():
                    if time < own["enrolled"]:
                        raise InputError(
                            f"is before the patient was dosed ({quoted(str(row['enrolled']))}).",
                            name,
                        )
                known = {
                    name: time
                    for name, time in own.items()
                    if time + lag * (name != "enrolled") <= horizon
                }
                later += len(own) - len(known)
                biomarker = self._number(row, "biomarker") if needs_biomarker else None
                if needs_biomarker and biomarker is None:
                    raise InputError("is blank, and this design needs it.", "biomarker")
                role, cohort = _role(row), row.get("cohort")
                if known:
                    course = self._course(known, labels[number])
                    cohort = None if cohort is None else str(cohort)
                    entries.append(
                        Entry(
                            labels[number],
                            doses[number],
                            own["enrolled"],
                            course,
                            biomarker,
                            role,
                            cohort,
                            lag,
                        )
                    )
        if later:
            self.notes.append(
                f"Entries later than {calendar.words(at)} are ignored: {later} in all."
            )
        return History(sorted(entries, key=lambda entry: entry.enrolled), at, calendar, self.notes)

    def _labels(self) -> dict[int, str]:
        rows: dict[str, int] = {}
        labels = {}
        for number, row in self.sheet.rows.items():
            cell = row["patient"]
            if cell is None:
                raise InputError("is blank.", f"row {number}: patient")
            label = labels[number] = str(
                int(cell) if isinstance(cell, float) and cell.is_integer() else cell
            )
            if (first := rows.setdefault(label.casefold(), number)) != number:
                raise InputError(f"row {number}: patient {quoted(label)} is also in row {first}.")
        return labels

    def _doses(self) -> dict[int, int]:
        protocol = self.protocol
        if "dose_a" not in self.sheet.columns:
            return self._levels("dose", protocol.levels, protocol.amounts)
        if protocol.combinations is None:
            raise InputError("has dose_a and dose_b, but the protocol has a single agent.")
        levels = []
        for place, (name, given) in enumerate(
            (("dose_a", protocol.doses_a), ("dose_b", protocol.doses_b))
        ):
            if isinstance(protocol.doses, tuple):
                given = tuple(
                    sorted({pair[place] for pair in protocol.doses if isinstance(pair, tuple)})
                )
            count = max(pair[place] for pair in protocol.combinations)
            levels.append(self._levels(name, count, given if isinstance(given, tuple) else None))
        doses = {}
        for number in self.sheet.rows:
            pair = levels[0][number], levels[1][number]
            if pair not in protocol.combinations:
                raise InputError(f"row {number}: the protocol has no combination of levels {pair}.")
            doses[number] = protocol.dose_at(*pair)
        return doses

    def _levels(self, column: str, count: int, amounts: Sequence[float] | None) -> dict[int, int]:
        values, units = {}, set()
        for number, row in self.sheet.rows.items():
            with located(f"row {number}"):
                cell = row[column]
                if isinstance(cell, str) and amounts and (found := _WITH_UNIT.fullmatch(cell)):
                    cell = found[1]
                    units.add(found[2].lower())
                if len(units) > 1:
                    raise InputError(f"mixes the units {' and '.join(sorted(units))}.", column)
                values[number] = self._number({column: cell}, column)
                if values[number] is None:
                    raise InputError("is blank. List only patients who have been dosed.", column)
        scales: dict[str, Sequence[float]] = {
            "levels": range(1, count + 1),
            "amounts": amounts or (),
        }
        stated = self.options.doses_are or ("amounts" if units else None)
        if stated == "amounts" and not amounts:
            raise InputError("the protocol gives no amounts for the doses.", column)
        readings = [
            {number: _place(value, scale) for number, value in values.items()}
            for name, scale in scales.items()
            if stated in (None, name)
        ]
        fitting = [reading for reading in readings if all(reading.values())]
        if len(fitting) > 1 and fitting[0] != fitting[1]:
            raise InputError(
                "these could be levels or amounts. "
                "Say which with --doses-are levels or --doses-are amounts.",
                column,
            )
        best = max(readings, key=lambda reading: sum(map(bool, reading.values())))
        for number in (number for number, level in best.items() if not level):
            listed = (
                f", or throughout the amounts {', '.join(f'{each:g}' for each in amounts)}"
                if amounts
                else ""
            )
            raise InputError(
                f"{values[number]:g} is not a dose here. Use the levels 1 to {count}{listed}.",
                f"row {number}: {column}",
            )
        return best

    def _times(self, when: Any) -> tuple[Calendar, float, dict[int, dict[str, float]]]:
        """The calendar, the time of the decision, and each row's times."""
        with located("--at"):
            at = self._option(when)
        with located("--opened"):
            opened = None if self.options.opened is None else self._option(self.options.opened)
            if isinstance(opened, float):
                raise InputError("must be a date.")
        dated = isinstance(at, datetime)
        found: dict[int, dict[str, Any]] = {}
        for number, row in self.sheet.rows.items():
            if row["enrolled"] is None:
                raise InputError(
                    "is blank. List only patients who have been dosed.", f"row {number}: enrolled"
                )
            found[number] = {}
            for name in ("enrolled", *_EVENTS):
                if row.get(name) is not None:
                    with located(f"row {number}: {name}"):
                        found[number][name] = self._time(row[name], dated, opened is not None)
        moments = [
            each for row in found.values() for each in row.values() if isinstance(each, datetime)
        ]
        if isinstance(at, datetime) and at.time() == datetime.min.time():
            at = max([at, *(each for each in moments if each.date() == at.date())])
        calendar = Calendar(
            self.unit, opened or (min([at, *moments]) if isinstance(at, datetime) else None)
        )

        def on_clock(time: Any) -> float:
            return calendar.time(time) if isinstance(time, datetime) else float(time)

        times = {
            number: {name: on_clock(each) for name, each in row.items()}
            for number, row in found.items()
        }
        for number, row in times.items():
            if row["enrolled"] < 0:
                raise InputError("is before the trial opened.", f"row {number}: enrolled")
        if on_clock(at) < 0:
            raise InputError("is before the trial opened.", "--at")
        if (
            not dated
            and times
            and on_clock(at) < EXCEL_DAYS[0] <= min(row["enrolled"] for row in times.values())
        ):
            raise InputError("the times look like Excel's dates, so give a date.", "--at")
        return calendar, on_clock(at), times

    def _option(self, value: Any) -> datetime | float:
        notation = Notation([value], "", None, self.options.date_order)
        notation.orders = notation.orders or self.notation.orders
        if (moment := notation.moment(value)) is not None:
            return moment
        number = notation.number(value)
        try:
            with times_in(self.unit):
                time: float = reader(Time)(value if number is None else number)
        except InputError:
            raise InputError(f"{quoted(value)} is not a date, or a time from 0 on.") from None
        return time

    def _time(self, cell: Any, dated: bool, has_origin: bool) -> datetime | float:
        moment = self.notation.moment(cell)
        if moment is not None:
            if not (dated or has_origin):
                raise InputError("is a date, but --at is a number. Give --at as a date.")
            return moment
        number = self.notation.number(cell)
        if number is None or abs(number) > MAX_TIME:
            raise InputError(f"{quoted(cell)} is not a date or a time. Leave it blank if not seen.")
        moment = numbered_date(number) if dated else None
        if dated and moment is None and not has_origin:
            raise InputError(
                f"{quoted(cell)} is a number, but --at is a date. Use one or the other."
            )
        return moment or number

    def _number(self, row: dict[str, Any], name: str) -> float | None:
        if row.get(name) is None:
            return None
        with located(name):
            number = self.notation.number(row[name])
            if number is None:
                raise InputError(f"{quoted(row[name])} is not a number.")
        return number

    def _course(self, times: dict[str, float], label: str) -> Course:
        protocol = self.protocol
        since = {name: times[name] - times["enrolled"] for name in _EVENTS if name in times}
        windows = (
            ("dlt_at", "DLT", protocol.dlt_window),
            ("response_at", "response", protocol.response_window),
        )
        for name, event, window in windows:
            if since.get(name, 0) > window * (1 + 1e-9):
                del since[name]
                self.notes.append(
                    f"Warning: patient {label}'s {event} came after the window and is not counted."
                )
            elif name in since:
                since[name] = min(since[name], window)
        left = min(
            (since[name] for name in ("dropped_at", "died_at") if name in since), default=None
        )
        drops_out = left is not None and "dlt_at" not in since and left < protocol.dlt_window
        if "dlt_at" not in since and since.get("died_at", math.inf) < protocol.dlt_window:
            self.notes.append(
                f"Warning: patient {label} died inside the window with no DLT listed, "
                "and counts as a dropout."
            )
        return Course(
            since.get("dlt_at"),
            since.get("response_at"),
            *((left, None) if drops_out else (None, left)),
        )


def _place(value: float | None, scale: Sequence[float]) -> int:
    matches = (place for place, each in enumerate(scale, start=1) if math.isclose(value or 0, each))
    return next(matches, 0)


def _role(row: dict[str, Any]) -> Role | None:
    if row.get("role") is None:
        return None
    roles: tuple[Role, ...] = get_args(Role)
    for role in roles:
        if str(row["role"]).lower() == role:
            return role
    raise InputError(
        f"{quoted(row['role'])} is not known. {suggestion(row['role'], roles)}", "role"
    )
