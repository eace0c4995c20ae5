"""What a design can answer."""

from bisect import bisect_left
from collections.abc import Callable, Mapping
from typing import NamedTuple


class DoseRule(NamedTuple):
    """A dose for each biomarker value: `doses[i]` applies up to `cuts[i]`, the last beyond."""

    cuts: tuple[float, ...]
    doses: tuple[int, ...]

    def dose_for(self, biomarker: float) -> int:
        """The dose for a patient with this biomarker value."""
        return self.doses[bisect_left(self.cuts, biomarker)]

    def __str__(self) -> str:
        steps = [
            f"{dose} up to {cut:.4g}" for dose, cut in zip(self.doses, self.cuts, strict=False)
        ]
        return "dose " + ", ".join([*steps, f"{self.doses[-1]} {'above' if steps else 'for all'}"])


class Treat(NamedTuple):
    """Give the next cohort this dose."""

    dose: int
    reason: str = ""
    closes: frozenset[int] = frozenset()
    """Doses never to be given again."""
    rule: DoseRule | None = None
    """The doses of the cohort's later patients, where each gets their own."""
    chances: Mapping[int, float] | None = None
    """The probabilities from which a randomised design drew the dose."""

    def dose_for(self, biomarker: float | None) -> int:
        """The dose for one patient of the cohort."""
        return self.dose if self.rule is None else self.rule.dose_for(biomarker or 0.0)

    def moved(self, move: Callable[[int], int], why: str) -> "Treat":
        """This decision with every dose in it passed through `move`."""
        dose, rule, chances = move(self.dose), self.rule, None
        if rule is not None:
            rule = DoseRule(rule.cuts, tuple(map(move, rule.doses)))
        if self.chances is not None:
            chances = dict.fromkeys(map(move, self.chances), 0.0)
            for option, chance in self.chances.items():
                chances[move(option)] += chance
        reason = self.reason if dose == self.dose else f"{self.reason} {why}".strip()
        return Treat(dose, reason, self.closes, rule, chances)


class Wait(NamedTuple):
    """Treat nobody until an outcome is reported, or until the trial clock reads `until`."""

    reason: str = ""
    until: float | None = None


class Stop(NamedTuple):
    """End enrolment: with no dose or, if `select`, with a selection once follow-up is complete."""

    reason: str = "The design stopped the trial."
    select: bool = False
    closes: frozenset[int] = frozenset()


Decision = Treat | Wait | Stop
Selection = int | DoseRule | None
