"""Simple orders of the doses that agree with what is known of their toxicity."""

from collections.abc import Callable, Iterator, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import permutations

from trialsim.core.errors import InputError

Ordering = tuple[int, ...]
"""Doses, safest first."""

Pairs = set[tuple[int, int]]
"""Pairs of a dose and one known to be more toxic."""

_SWEEPS: tuple[Callable[[int, int], tuple[int, int]], ...] = (
    lambda a, b: (a, b),
    lambda a, b: (b, a),
    lambda a, b: (a + b, a),
    lambda a, b: (a + b, b),
    lambda a, b: (a + b, a if (a + b) % 2 else b),
    lambda a, b: (a + b, b if (a + b) % 2 else a),
)


def pairs_from_amounts(combinations: Sequence[tuple[int, int]]) -> Pairs:
    """A combination is more toxic than any other that has no more of either agent."""
    numbered = permutations(enumerate(combinations, start=1), 2)
    return {(low, high) for (low, (a, b)), (high, (x, y)) in numbered if a <= x and b <= y}


def require_no_cycle(pairs: Pairs) -> None:
    """Refuse pairs that no ordering can satisfy."""
    graph: TopologicalSorter[int] = TopologicalSorter()
    for safer, riskier in sorted(pairs):
        graph.add(riskier, safer)
    try:
        graph.prepare()
    except CycleError as error:
        cycle = " < ".join(map(str, error.args[1]))
        raise InputError(f"they form a cycle: {cycle}.", "known_pairs") from None


def all_orderings(doses: int, pairs: Pairs) -> Iterator[Ordering]:
    """Every ordering that respects the pairs."""
    safer = {dose: {low for low, high in pairs if high == dose} for dose in range(1, doses + 1)}

    def extend(placed: Ordering) -> Iterator[Ordering]:
        if len(placed) == doses:
            yield placed
        for dose, needed in safer.items():
            if dose not in placed and needed.issubset(placed):
                yield from extend((*placed, dose))

    return extend(())


def standard_orderings(combinations: Sequence[tuple[int, int]]) -> list[Ordering]:
    """By rows, by columns, up and down the diagonals, and in both zigzags along them."""
    doses = range(1, len(combinations) + 1)
    keys = ([sweep(*pair) for pair in combinations] for sweep in _SWEEPS)
    orders = (tuple(dose for _, dose in sorted(zip(key, doses, strict=True))) for key in keys)
    return list(dict.fromkeys(orders))


def broken_pair(ordering: Ordering, pairs: Pairs) -> tuple[int, int] | None:
    """A pair that the ordering reverses, if there is one."""
    rank = {dose: place for place, dose in enumerate(ordering)}
    return next(((low, high) for low, high in sorted(pairs) if rank[low] > rank[high]), None)
