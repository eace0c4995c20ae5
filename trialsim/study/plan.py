"""From a study's tables to its cells, with every check made before any trial runs."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any, NamedTuple

from trialsim.core.design import Design
from trialsim.core.errors import InputError, located, quoted, suggestion
from trialsim.core.protocol import Protocol
from trialsim.core.settings import Settings, plain
from trialsim.designs import pending
from trialsim.study.cell import Cell
from trialsim.study.digests import code_digest
from trialsim.study.files import Shelf, with_uses
from trialsim.study.methods import beside_study, design_class
from trialsim.study.random_truths import random_scenarios
from trialsim.study.sweep import Point, Sweep, head, shown, varied
from trialsim.world.scenario import Scenario

Table = dict[str, Any]

_DOSE_KEYS = {"doses", "doses_a", "doses_b"}


class DesignEntry(NamedTuple):
    """A design as the study gives it, before the sweep varies it."""

    name: str
    method: type[Design]
    keys: Table
    protocol_defaults: Table
    code: str

    def build(self, shared: Table, point: Point) -> tuple[Design, Protocol]:
        """The design and its protocol at one point of the sweep."""
        known = self.method.known_keys()
        own = {key: value for key, value in point.items() if head(key)[1] in known}
        with located(f'design "{self.name}"'):
            design = self.method(**varied(self.keys, "design", own))
        table = _overlay(
            varied(_overlay(self.protocol_defaults, shared), "protocol", point), design.protocol
        )
        place = f'protocol of design "{self.name}"' if design.protocol else "protocol"
        with located(place):
            protocol = Protocol(**table)
            protocol.check()
        with located(f'design "{self.name}"'):
            pending.check(design, protocol)
        return design, protocol


def design_entries(given: object, folder: Path) -> list[DesignEntry]:
    """The study's designs, with files and classes looked up."""
    entries = []
    for number, item in enumerate(_listed(given), start=1):
        with located(_place("design", item, number)):
            keys, home = _table(item, "designs", folder)
            method = (
                type(item)
                if isinstance(item, Design)
                else design_class(keys.pop("method", None), home)
            )
            defaults = as_table(keys.pop("protocol_defaults", {}), "protocol_defaults")
            name = method(**keys).label
        helpers = list(beside_study.values()) if method.__module__ in beside_study else []
        entries.append(DesignEntry(name, method, keys, defaults, code_digest(method, helpers)))
    if not entries:
        raise InputError("the study has no [[design]].")
    _require_distinct("design", [entry.name for entry in entries])
    return entries


def scenario_entries(given: object, folder: Path) -> dict[str, Table]:
    """The study's scenarios by name, with files looked up."""
    names: list[str] = []
    tables: list[Table] = []
    for number, item in enumerate(_listed(given), start=1):
        with located(_place("scenario", item, number)):
            table = _table(item, "scenarios", folder)[0]
            name = str(table.get("name") or f"Scenario {number}")
            found = random_scenarios(name, table) if "random" in table else {name: table}
        names += found
        tables += found.values()
    _require_distinct("scenario", names)
    return dict(zip(names, tables, strict=True))


def check_sweep(sweep: Sweep, designs: Sequence[DesignEntry]) -> None:
    """Refuse a swept key that would change nothing."""
    known = {
        "protocol": Protocol.known_keys(),
        "design": [key for entry in designs for key in entry.method.known_keys()],
        "scenario": Scenario.known_keys(),
    }
    for key in sweep.keys:
        section, first = head(key)
        if first not in known[section]:
            hint = suggestion(first, dict.fromkeys(known[section]))
            raise InputError(f'names nothing: no {section} has a key "{first}". {hint}', key)
        overridden = all(
            first in each.keys or first in each.keys.get("protocol", ()) for each in designs
        )
        if section == "protocol" and overridden:
            raise InputError(f'every design sets its own; sweep "design.{first}" instead.', key)


def cells(
    designs: Sequence[DesignEntry],
    scenarios: dict[str, Table],
    shared: Table,
    sweep: Sweep,
    seed: int,
) -> Iterator[Cell]:
    """Every cell, by scenario, then sweep point, then design."""
    points = [
        (point, {key: shown(value) for key, value in point.items()}) for point in sweep.points()
    ]
    built = []
    for point, labels in points:
        with _at(labels):
            built.append([entry.build(shared, point) for entry in designs])
    for name, table in scenarios.items():
        for number, (point, labels) in enumerate(points, start=1):
            with _at(labels), located(f'scenario "{name}"'):
                scenario = Scenario(**varied(table, "scenario", point))
                for entry, (design, protocol) in zip(designs, built[number - 1], strict=True):
                    with located(f'with design "{entry.name}"'):
                        check_fit(design, protocol, scenario)
                    yield Cell(
                        entry.name,
                        name,
                        labels,
                        number,
                        design,
                        protocol,
                        scenario,
                        seed,
                        entry.code,
                    )


def as_table(value: object, key: str) -> Table:
    """The keys of a table, or of the object built from one."""
    if isinstance(value, Settings):
        return value.given()
    if not isinstance(value, dict):
        raise InputError(f"must be a table of keys, not {quoted(value)}.", key)
    return {str(key): plain(item) for key, item in value.items()}


def check_fit(design: Design, protocol: Protocol, scenario: Scenario) -> None:
    """Refuse a scenario in which the design cannot run."""
    scenario.check(protocol)
    for needed, key in ((design.uses_efficacy, "efficacy"), (design.uses_biomarker, "biomarker")):
        if needed and getattr(scenario, key) is None:
            raise InputError("the design uses it, but the scenario has none.", key)


def _overlay(base: Table, over: Table) -> Table:
    replaced = (
        _DOSE_KEYS - {"doses"}
        if "doses" in over
        else {"doses"}
        if _DOSE_KEYS & over.keys()
        else set()
    )
    return {**{key: value for key, value in base.items() if key not in replaced}, **over}


def _at(labels: Point) -> Any:
    values = ", ".join(f"{key} = {value}" for key, value in labels.items())
    return located(f"sweep at {values}") if labels else nullcontext()


def _listed(given: object) -> list[object]:
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]


def _table(item: object, shelf: Shelf, folder: Path) -> tuple[Table, Path]:
    return with_uses({"use": item} if isinstance(item, str) else as_table(item, ""), shelf, folder)


def _place(section: str, item: object, number: int) -> str:
    name = item.get("name") if isinstance(item, dict) else getattr(item, "name", None)
    return f'{section} "{name}"' if name else f"{section} {number}"


def _require_distinct(section: str, names: list[str]) -> None:
    seen = set()
    for name in names:
        if name in seen:
            raise InputError(f'two {section}s are called "{name}"; give each its own `name`.')
        seen.add(name)
