"""A study: designs times scenarios times a sweep, on common random numbers."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any, Self, TypeAlias, TypeVar

import pandas as pd
from pydantic import Field

from trialsim.core.design import Design
from trialsim.core.errors import InputError, located, suggestion
from trialsim.core.limits import MAX_CELLS, MAX_STUDY_TRIALS, MAX_TRIALS
from trialsim.core.protocol import Protocol
from trialsim.core.settings import Settings, reader
from trialsim.core.units import TimeUnit, times_in
from trialsim.core.values import Count, Positive, Whole
from trialsim.study import files, folder, plan, precision
from trialsim.study.cell import Cell
from trialsim.study.results import Results
from trialsim.study.rows import Rows
from trialsim.study.runner import Progress, fill
from trialsim.study.scoring import facts
from trialsim.study.spreadsheets import write_csv
from trialsim.study.sweep import Sweep
from trialsim.study.trace import Trace
from trialsim.world.scenario import Scenario

_Kind = TypeVar("_Kind")
OneOrMore: TypeAlias = Mapping[str, Any] | str | _Kind | Sequence[_Kind | Mapping[str, Any] | str]

_DEFAULT_TRIALS = 1000
_DEFAULT_TRIALS_FOR_A_TARGET = 100_000


class StudyKeys(Settings):
    """The top of a study file."""

    name: str = ""
    time_unit: TimeUnit = "day"
    trials: Annotated[Count, Field(le=MAX_TRIALS)] | None = None
    seed: Whole = 1
    target_se: dict[str, Positive] = Field(default_factory=dict)
    protocol: Any = Field(default_factory=dict)
    design: Any = None
    scenario: Any = None
    sweep: dict[Any, Any] = Field(default_factory=dict)


class Study:
    """Takes the keys of a study file, and checks all of them at once.

    Designs and scenarios may be objects, tables of keys, or the names of ready-made files.
    """

    def __init__(
        self,
        design: OneOrMore[Design] | None = None,
        scenario: OneOrMore[Scenario] | None = None,
        protocol: Protocol | Mapping[str, Any] | None = None,
        **keys: Any,
    ) -> None:
        self._load(
            {"design": design, "scenario": scenario, "protocol": protocol or {}, **keys}, Path()
        )

    @classmethod
    def read(cls, path: str | Path, **keys: Any) -> Self:
        """The study in a TOML file, or the example of this name. `keys` replace the file's."""
        found = files.find(path, "examples", Path())
        study = cls.__new__(cls)
        with located(str(path)):
            study._load({"name": found.stem, **files.read_toml(found), **keys}, found.parent)
        return study

    def replace(self, **keys: Any) -> Self:
        """This study with some of its keys replaced."""
        study = type(self).__new__(type(self))
        study._load({**self._keys.given(), **keys}, self._home)
        return study

    def run(
        self,
        out: str | Path | None = None,
        *,
        workers: int | None = None,
        executor: Executor | None = None,
        overwrite: bool = False,
        progress: Progress | None = None,
    ) -> Results:
        """Simulate every cell. With `out`, rows are stored as they come and a rerun resumes."""
        if workers is not None:
            with located("workers"):
                workers = reader(Annotated[Count, Field(le=1024)])(workers)
        path = None if out is None else Path(out).resolve()
        keys = [cell.key for cell in self._simulated()]
        with (
            folder.claimed(path, keys, self.trials, overwrite)
            if path
            else nullcontext(Rows()) as rows
        ):
            goals = self._keys.target_se
            run: list[int] = []
            wanted = [min(self.trials, precision.FIRST_BATCH) if goals else self.trials] * len(keys)
            while wanted != run:
                run = list(wanted)
                fill(rows, list(zip(self._cells, run, strict=True)), workers, executor, progress)
                if goals:
                    wanted = [
                        precision.trials_needed(rows, cell, trials, self.trials, goals)
                        for cell, trials in zip(self._cells, run, strict=True)
                    ]
            results = Results(self._manifest(run), rows)
            if path:
                folder.write_manifest(path, results.study)
                write_csv(results.summary, path / "summary.csv")
                write_csv(results.doses, path / "doses.csv")
        return results

    def trace(
        self, trial: int = 1, design: str | None = None, scenario: str | None = None, point: int = 1
    ) -> Trace:
        """Run one trial again, keeping everything. By default it is of the first cell."""
        with located("trial"):
            trial = reader(Count)(trial)
        design = _named("design", design, list(self._designs))
        scenario = _named("scenario", scenario, [cell.scenario_name for cell in self._simulated()])
        for cell in self._cells:
            if (cell.design_name, cell.scenario_name, cell.point_number) == (
                design,
                scenario,
                point,
            ):
                return Trace(cell, trial, self.time_unit)
        raise InputError(f"the sweep's points run from 1 to {len(self._sweep)}.", "point")

    def decision_table(self, design: str | None = None) -> pd.DataFrame:
        """A rule-based design written out in advance, for the protocol."""
        chosen, protocol = self._design(design)
        if rows := chosen.decision_table(protocol):
            return pd.DataFrame(rows).convert_dtypes()
        raise InputError(
            f'design "{chosen.label}" has no table; `trialsim pathways` shows its paths.'
        )

    def _simulated(self) -> list[Cell]:
        if not self._cells:
            raise InputError("the study has no [[scenario]] to simulate.")
        return self._cells

    def _design(self, name: str | None = None) -> tuple[Design, Protocol]:
        """A design and its protocol, before any sweep. The name is needed if there are several."""
        if name is None and len(self._designs) > 1:
            names = ", ".join(f'"{each}"' for each in self._designs)
            raise InputError(f"the study has several designs; choose one with --design: {names}.")
        entry = self._designs[_named("design", name, list(self._designs))]
        with times_in(self.time_unit):
            return entry.build(self._protocol, {})

    def _scenarios(self) -> dict[str, Scenario]:
        """The scenarios by name, before any sweep."""
        with times_in(self.time_unit):
            return {name: Scenario(**table) for name, table in self._scenario_tables.items()}

    def __repr__(self) -> str:
        scenarios = len({cell.scenario_name for cell in self._cells})
        sizes = {
            "design": len(self._designs),
            "scenario": scenarios,
            "sweep point": len(self._sweep),
        }
        parts = [f"{count} {noun}{'s' * (count != 1)}" for noun, count in sizes.items()]
        most = "up to " if self._keys.target_se else ""
        return f"{self.name or 'Study'}: {' x '.join(parts)}, {most}{self.trials:,} trials each"

    def _load(self, given: dict[str, Any], home: Path) -> None:
        self._keys = keys = StudyKeys(**given)
        self._home = home = home.resolve()
        self.name, self.time_unit, self.seed = keys.name, keys.time_unit, keys.seed
        self.trials = keys.trials or (
            _DEFAULT_TRIALS_FOR_A_TARGET if keys.target_se else _DEFAULT_TRIALS
        )
        self._protocol = plan.as_table(keys.protocol, "protocol")
        with located("sweep"):
            self._sweep = Sweep(keys.sweep)
        with times_in(self.time_unit):
            designs = plan.design_entries(keys.design, home)
            scenarios = self._scenario_tables = plan.scenario_entries(keys.scenario, home)
            _check_size(len(designs) * max(1, len(scenarios)) * len(self._sweep), self.trials)
            with located("sweep"):
                plan.check_sweep(self._sweep, designs)
            cells = plan.cells(designs, scenarios, self._protocol, self._sweep, self.seed)
            self._cells: list[Cell] = list(cells)
        self._designs = {entry.name: entry for entry in designs}

    def _manifest(self, trials: list[int]) -> dict[str, Any]:
        cells = [
            {
                "key": cell.key,
                "scenario": cell.scenario_name,
                "design": cell.design_name,
                "point": cell.point,
                "trials": count,
                "settings": cell.settings(),
                **facts(cell),
            }
            for cell, count in zip(self._cells, trials, strict=True)
        ]
        return {
            "format_version": folder.FORMAT_VERSION,
            "name": self.name,
            "time_unit": self.time_unit,
            "trials": self.trials,
            "seed": self.seed,
            "target_se": self._keys.target_se,
            "sweep": self._sweep.keys,
            "versions": folder.versions(),
            "cells": cells,
        }


AnyStudy: TypeAlias = Study | str | Path


def as_study(study: AnyStudy) -> Study:
    """The study itself, or the one in the file that it names."""
    return study if isinstance(study, Study) else Study.read(study)


def simulate(
    design: OneOrMore[Design],
    scenario: OneOrMore[Scenario],
    protocol: Protocol | Mapping[str, Any] | None = None,
    *,
    out: str | Path | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    overwrite: bool = False,
    **keys: Any,
) -> Results:
    """Build a study and run it. `keys` are those of a study file: trials, seed, sweep and so on."""
    study = Study(design, scenario, protocol, **keys)
    return study.run(out, workers=workers, executor=executor, overwrite=overwrite)


def _named(section: str, name: str | None, names: list[str]) -> str:
    if name is not None and name not in names:
        hint = suggestion(name, dict.fromkeys(names))
        raise InputError(f'the study has no {section} "{name}". {hint}')
    return names[0] if name is None else name


def _check_size(cells: int, trials: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"the study has {cells:,} cells, and the limit is {MAX_CELLS:,}.")
    if cells * trials > MAX_STUDY_TRIALS:
        raise InputError(
            f"the study has {cells * trials:,} trials; the limit is {MAX_STUDY_TRIALS:,}."
        )
