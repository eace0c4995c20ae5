"""Act at once if the pending outcomes cannot change the decision."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain, combinations_with_replacement, product

from numpy.random import Generator

from trialsim.core.decisions import Decision, Stop, Treat, Wait
from trialsim.core.design import Design
from trialsim.core.snapshot import Patient, Snapshot

Completion = tuple[Patient, ...]
"""Pending patients with their outcomes filled in."""

_UNDECIDED = Wait("The pending outcomes could still change the decision.")
_TOO_MANY = Wait("The pending outcomes have more completions than max_completions.")


def look_ahead(design: Design, snapshot: Snapshot, rng: Generator) -> Decision:
    """The decision on which every completion agrees, or else to wait."""
    coin = rng.bit_generator.state
    complete = _Completer(snapshot)
    endings = [
        _endings(patient, snapshot.follow_up(patient), design.uses_efficacy)
        for patient in snapshot.pending
    ]

    def agree(agreed: Decision | None, options: Iterable[Completion]) -> Decision:
        for completion in options:
            rng.bit_generator.state = coin
            decision = design.decide(complete(completion), rng)
            agreed = _common(agreed or decision, decision, snapshot.protocol.cohort_size)
            if isinstance(agreed, Wait):
                break
        return agreed or _UNDECIDED

    # The extremes settle most cases that must wait, but their agreement proves nothing.
    corners = (0, -1, 1, -2) if design.uses_efficacy else (0, -1)
    extremes = list(dict.fromkeys(tuple(ways[corner] for ways in endings) for corner in corners))
    agreed = agree(None, extremes)
    if isinstance(agreed, Wait):
        return agreed
    everything = completions(design, snapshot)
    if everything is None:
        return _TOO_MANY
    agreed = agree(agreed, (each for each in everything if each not in extremes))
    if isinstance(agreed, Treat):
        return agreed._replace(reason="Every way the pending outcomes can end gives this dose.")
    return agreed


@lru_cache(maxsize=256)
def _endings(patient: Patient, time: float, uses_efficacy: bool) -> list[Patient]:
    """The ways this patient's follow-up can end, from the worst to the best."""
    endings = [patient]
    if patient.dlt is None:
        endings = [patient._replace(dlt=True, dlt_time=time), patient._replace(dlt=False)]
    if uses_efficacy and patient.response is None:
        pairs = [
            (each._replace(response=False), each._replace(response=True, response_time=time))
            for each in endings
        ]
        endings = list(chain(*pairs))
    return endings


def completions(design: Design, snapshot: Snapshot) -> Iterator[Completion] | None:
    """Each way the pending outcomes can end that the design can tell apart; None if too many."""
    sets: dict[int, dict[object, list[list[Patient]]]] = defaultdict(lambda: defaultdict(list))
    for patient in snapshot.pending:
        key = patient.dose if design.counts_only else patient.number
        sets[key][patient.dlt, patient.response].append(
            _endings(patient, snapshot.follow_up(patient), design.uses_efficacy)
        )
    choices: list[list[Completion]] = []
    room = design.max_completions
    for groups in sets.values():
        ways = [math.comb(len(each) + len(each[0]) - 1, len(each)) for each in groups.values()]
        if math.prod(ways) > design.max_completions:
            return None
        distinct: dict[object, Completion] = {}
        for parts in product(*map(_by_count, groups.values())):
            completion = sum(parts, ())
            distinct.setdefault(
                tuple(sorted([(bool(each.dlt), bool(each.response)) for each in completion])),
                completion,
            )
        room //= len(distinct)
        if not room:
            return None
        choices.append(list(distinct.values()))
    return (sum(parts, ()) for parts in product(*choices))


def _by_count(alike: list[list[Patient]]) -> Iterator[Completion]:
    for picks in combinations_with_replacement(range(len(alike[0])), len(alike)):
        yield tuple(ways[pick] for ways, pick in zip(alike, picks, strict=True))


def _common(first: Decision, second: Decision, cohort_size: int) -> Decision:
    if isinstance(first, Stop) and isinstance(second, Stop) and first.select == second.select:
        return first._replace(closes=first.closes & second.closes)
    if not (isinstance(first, Treat) and isinstance(second, Treat) and first.dose == second.dose):
        return _UNDECIDED
    if cohort_size > 1 and first.rule != second.rule:
        return _UNDECIDED
    if first.closes == second.closes and first.chances == second.chances:
        return first
    return first._replace(closes=first.closes & second.closes, chances=None)


class _Completer:
    """Builds the snapshot in which the pending patients have ended a given way."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot
        self.places = {patient.number: place for place, patient in enumerate(snapshot.patients)}

    def __call__(self, completion: Completion) -> Snapshot:
        snapshot = self.snapshot
        patients = list(snapshot.patients)
        dlts, tolerated = list(snapshot.dlts), list(snapshot.tolerated)
        for patient in completion:
            place = self.places[patient.number]
            if patients[place].dlt is None:
                (dlts if patient.dlt else tolerated)[patient.dose - 1] += 1
            patients[place] = patient
        return snapshot._replace(
            patients=tuple(patients), pending=(), dlts=tuple(dlts), tolerated=tuple(tolerated)
        )
