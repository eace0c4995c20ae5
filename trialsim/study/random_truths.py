"""Random rising dose-toxicity curves, for averaging a design over many truths."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from trialsim.core.errors import InputError, located
from trialsim.core.limits import MAX_CELLS, MAX_DOSES
from trialsim.core.settings import Settings, reader
from trialsim.core.values import Count, OpenProbability, Whole

_NEAR_TARGET = 0.05


class RandomTruths(Settings):
    """The MTD is equally likely at each dose, and its DLT rate is near the target."""

    count: Annotated[Count, Field(le=MAX_CELLS)]
    doses: Annotated[Count, Field(le=MAX_DOSES)]
    target: OpenProbability
    seed: Whole = 1

    def curve(self, number: int) -> list[float]:
        """One curve, which does not depend on how many are asked for."""
        rng, target = np.random.default_rng([self.seed, number]), self.target
        below = int(rng.integers(self.doses))
        offset = min(_NEAR_TARGET, target / 2, (1 - target) / 2) * rng.uniform(-1, 1)
        ceiling = rng.uniform(target + abs(offset), 1)
        safer = rng.uniform(0, target - abs(offset), below)
        riskier = rng.uniform(target + abs(offset), ceiling, self.doses - below - 1)
        return sorted([*safer.tolist(), target + offset, *riskier.tolist()])


def random_scenarios(
    name: str, table: dict[str, Any], protocol: dict[str, Any]
) -> dict[str, dict[str, Any]]:
    """The scenarios that a table with a `random` key stands for, by name."""
    if "toxicity" in table:
        raise InputError("give either `toxicity` or `random`, not both.", "random")
    shared = {key: value for key, value in table.items() if key not in ("name", "random")}
    defaults = {key: protocol[key] for key in ("doses", "target") if key in protocol}
    if isinstance(defaults.get("doses"), list):
        defaults["doses"] = len(defaults["doses"])
    with located("random"):
        truths = RandomTruths(**defaults | reader(dict[str, Any])(table["random"]))
    numbers = range(1, truths.count + 1)
    return {f"{name} #{number}": {**shared, "toxicity": truths.curve(number)} for number in numbers}
