"""Choosing the dose nearest a target DLT rate."""

from bisect import bisect_left
from collections.abc import Sequence
from functools import lru_cache

from scipy.special import betainc

TIE = 1e-9


def closest(toxicity: Sequence[float], target: float, overdose_penalty: float = 1.0) -> int:
    """The index nearest the target in a rising list; ties go to the lower.

    Searching by order, not by distance, stays right when estimates round to the same number.
    """
    above = bisect_left(toxicity, target)
    if not 0 < above < len(toxicity):
        return above and above - 1
    excess, shortfall = toxicity[above] - target, target - toxicity[above - 1]
    return above if overdose_penalty * excess < shortfall - TIE else above - 1


def isotonic(rates: Sequence[float], weights: Sequence[float]) -> list[float]:
    """The rising sequence nearest the rates, by weighted least squares."""
    from scipy.optimize import isotonic_regression  # Slow to import, and many runs never need it.

    if not rates:
        return []
    fitted: list[float] = isotonic_regression(rates, weights=weights).x.tolist()
    return fitted


def closest_isotonic(toxicity: dict[int, float], target: float) -> int | None:
    """The dose nearest the target; among ties the highest below it, otherwise the lowest."""
    if not toxicity:
        return None
    nearest = min(abs(rate - target) for rate in toxicity.values())
    tied = [dose for dose, rate in toxicity.items() if abs(rate - target) <= nearest + TIE]
    below = [dose for dose in tied if toxicity[dose] < target - TIE]
    return max(below) if below else min(tied)


@lru_cache(maxsize=4096)
def probably_too_toxic(treated: int, dlts: int, target: float, threshold: float) -> bool:
    """Whether, from three patients on, Pr(DLT rate > target) under a flat prior is above this."""
    if treated < 3 or not dlts:
        return False
    return bool(1 - betainc(1 + dlts, 1 + treated - dlts, target) > threshold)
