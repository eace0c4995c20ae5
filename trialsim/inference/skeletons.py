"""The CRM's one-parameter models, and skeletons for them.

Both models scale a label for each dose by exp(a): the label is log s for the power model and
logit s - 3 for the logistic one.
"""

from typing import Any, Literal

import numpy as np
from scipy.special import expit, logit

from trialsim.core.values import Floats

Model = Literal["power", "logistic"]

INTERCEPT = 3.0


def to_label(toxicity: Any, model: Model) -> Any:
    """A DLT probability on the scale that the parameter multiplies."""
    return np.log(toxicity) if model == "power" else logit(toxicity) - INTERCEPT


def from_label(label: Any, model: Model) -> Any:
    """The DLT probability of a label."""
    return np.exp(label) if model == "power" else expit(INTERCEPT + label)


def indifference_skeleton(
    target: float, halfwidth: float, prior_mtd: int, doses: int, model: Model
) -> Floats:
    """The skeleton under which the CRM settles within `halfwidth` of the target."""
    ratio = to_label(target + halfwidth, model) / to_label(target - halfwidth, model)
    return _geometric(target, float(np.log(ratio)), prior_mtd, doses, model)


def equidistant_skeleton(target: float, spacing: float, prior_mtd: int, doses: int) -> Floats:
    """The skeleton on which log(-log s) falls by `spacing` at each level."""
    return _geometric(target, -spacing, prior_mtd, doses, "power")


def _geometric(target: float, step: float, prior_mtd: int, doses: int, model: Model) -> Floats:
    with np.errstate(over="ignore"):
        scale = np.exp(step * (np.arange(1, doses + 1) - prior_mtd))
    return np.asarray(from_label(to_label(target, model) * scale, model))
