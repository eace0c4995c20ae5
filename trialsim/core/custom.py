"""A user's own distribution: a function of a random generator, or a frozen SciPy distribution."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from trialsim.core.errors import InputError
from trialsim.core.settings import Settings
from trialsim.core.values import Floats

NODES = 32_768


def is_custom(value: object) -> bool:
    """Whether a setting holds a user's own distribution."""
    return callable(value) or hasattr(value, "cdf")


class Custom(Settings):
    """SciPy's quantiles are tabulated once, because each call there costs more than a trial."""

    kind = "custom"

    source: Any

    @cached_property
    def table(self) -> Floats:
        """Equally likely values, in order."""
        return self.tabulate(-np.inf, np.inf)

    def draw(self, rng: Generator) -> float:
        """One value."""
        if hasattr(self.source, "cdf"):
            return float(self.table[int(rng.random() * NODES)])
        return float(self.source(rng))

    def tabulate(self, low: float, high: float) -> Floats:
        """Equally likely values, in order; SciPy's are conditioned on lying in [low, high]."""
        try:
            if hasattr(self.source, "cdf"):
                below, within = self.source.cdf(low), self.source.cdf(high) - self.source.cdf(low)
                quantile = getattr(self.source, "ppf", None) or self.source.icdf
                values = quantile(below + within * (np.arange(NODES) + 0.5) / NODES)
            else:
                rng, within = np.random.default_rng(0), 1.0
                values = np.sort([float(self.source(rng)) for _ in range(NODES)])
        except (TypeError, ValueError, AttributeError) as error:
            raise InputError(
                "must be a frozen SciPy distribution, or a function that takes a NumPy "
                f"generator and returns one number ({error})."
            ) from None
        if not within > 1e-12:
            raise InputError(f"has no probability between {low:g} and {high:g}.")
        if not (np.isfinite(values).all() and low <= values[0] and values[-1] <= high):
            raise InputError(
                f"gives values from {values[0]:g} to {values[-1]:g}; "
                f"they must be finite and lie between {low:g} and {high:g}."
            )
        return np.asarray(values, dtype=float)
