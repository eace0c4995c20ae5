"""The generalised CRM for a grid of two agents, and its weighted version for staggered dosing."""

from collections.abc import Callable, Iterable, Sequence
from typing import Annotated, Any, Literal

from numpy.random import Generator
from pydantic import Field, PlainValidator
from scipy.special import bdtrc

from trialsim.core.curves import AnyCurve, Uniform, Window
from trialsim.core.decisions import Decision, Selection, Stop, Treat
from trialsim.core.design import (
    Design,
    Estimates,
    Truths,
    per_protocol,
    require_one_per_dose,
    target_of,
)
from trialsim.core.errors import InputError, located, quoted, suggestion
from trialsim.core.protocol import Protocol
from trialsim.core.snapshot import Snapshot
from trialsim.core.values import Number, Probability, RisingProbabilities
from trialsim.designs.crm import INTERVAL, TOO_TOXIC
from trialsim.inference.packing import packed
from trialsim.inference.selection import closest
from trialsim.inference.skeletons import Model
from trialsim.inference.two_agent import (
    DEFAULT_PRIORS,
    TwoAgentFit,
    TwoAgentModel,
    TwoAgentPrior,
    busiest_level,
)

_POOLED_TOO_TOXIC = Stop("The exact 95% interval of the pooled DLT rate lies above the target.")
_POOLED_FROM = 3
_LIVE_REFINEMENT = 8

_Mean = Annotated[Number, Field(ge=-30, le=30)]
_Share = Callable[[float], float]


def _both(theta: float) -> Callable[[float, float], float]:
    return lambda u, v: u * v * (1 + theta * (1 - u) * (1 - v))


def _either(theta: float) -> Callable[[float, float], float]:
    return lambda u, v: u + v - u * v * (1 + theta * (1 - u) * (1 - v))


WEIGHTS: dict[str, Callable[[float, float], float]] = {
    "min": min,
    "max": max,
    "mean": lambda u, v: (u + v) / 2,
    "both-negative": _both(-1),
    "both-independent": _both(0),
    "both-positive": _both(1),
    "either-negative": _either(-1),
    "either-independent": _either(0),
    "either-positive": _either(1),
    "none": lambda u, v: 0.0,
}
"""In the dissertation's order, so that they also go by w1 to w10."""


def _read_weight(value: Any) -> str:
    names = {f"w{number}": name for number, name in enumerate(WEIGHTS, start=1)}
    if not isinstance(value, str) or value not in {*names, *WEIGHTS}:
        raise InputError(f"{quoted(value)} is not known. {suggestion(value, [*names, *WEIGHTS])}")
    return names.get(value, value)


class GCRM(Design):
    """Generalised CRM for two agents: move to the neighbour estimated nearest the target."""

    kind = "gcrm"
    uses_coin = False

    elicited_a: RisingProbabilities
    elicited_b: RisingProbabilities
    model: Model = "logistic"
    estimator: Literal["posterior-mean", "plug-in"] = "posterior-mean"
    intercept_mean: _Mean | None = None
    log_slope_mean: _Mean | None = None
    prior_variance: Annotated[Number, Field(ge=0.01, le=25)] | None = None
    final_selection: Literal["neighbours", "any"] = "neighbours"
    stop_if_toxic: Probability = 1.0
    pooled_stop: bool = True

    def check(self, protocol: Protocol) -> None:
        self._model(protocol)

    @property
    def counts_only(self) -> bool:
        return True

    def decide(self, snapshot: Snapshot, rng: Generator) -> Decision:
        return self._choose(
            snapshot, self._neighbours(snapshot.protocol)[snapshot.current_dose - 1]
        )

    def select(self, snapshot: Snapshot, rng: Generator) -> Selection:
        if self.final_selection == "neighbours":
            return super().select(snapshot, rng)
        decision = self._choose(snapshot, range(1, snapshot.protocol.levels + 1))
        return decision.dose if isinstance(decision, Treat) else None

    def _choose(self, snapshot: Snapshot, allowed: Iterable[int]) -> Decision:
        model, dlts = self._model(snapshot.protocol), sum(snapshot.dlts)
        evaluated = dlts + sum(snapshot.tolerated)
        pooled = self.pooled_stop and evaluated >= _POOLED_FROM
        if pooled and bdtrc(dlts - 1, evaluated, model.target) < 0.025:
            return _POOLED_TOO_TOXIC
        fit, toxicity = self._fit(snapshot)
        if fit.lowest_too_toxic > self.stop_if_toxic:
            return TOO_TOXIC
        rates, doses = zip(*sorted([(toxicity[dose - 1], dose) for dose in allowed]), strict=True)
        dose = doses[closest(rates, model.target)]
        return Treat(
            dose, "Within one level of the last doses, its estimate is nearest the target."
        )

    def estimates(self, snapshot: Snapshot, rng: Generator) -> Estimates:
        fit, toxicity = self._fit(snapshot)
        low, high = self._model(snapshot.protocol).interval(fit, INTERVAL).tolist()
        lowest = [1 - fit.lowest_too_toxic] + [float("nan")] * (len(toxicity) - 1)
        return {
            "toxicity": toxicity,
            "toxicity_low": low,
            "toxicity_high": high,
            "prob_safe": lowest,
        }

    def truths(self, snapshot: Snapshot, rng: Generator, count: int) -> Truths:
        return Truths(self._model(snapshot.protocol).draws(self._fit(snapshot)[0], rng, count))

    def _fit(self, snapshot: Snapshot) -> tuple[TwoAgentFit, list[float]]:
        model, data = self._model(snapshot.protocol), packed(snapshot, self.weights)
        busiest = busiest_level(data, len(snapshot.dlts), len(self.elicited_b))
        fit = model.fit(data, max(busiest, 8) * _LIVE_REFINEMENT if snapshot.live else busiest)
        return fit, fit.toxicity if self.estimator == "posterior-mean" else model.plug_in(fit)

    @per_protocol
    def _model(self, protocol: Protocol) -> TwoAgentModel:
        if protocol.shape is None:
            raise InputError("needs a grid: give doses_a and doses_b in the protocol.", "method")
        require_one_per_dose(self.elicited_a, protocol.shape[0], "elicited_a")
        require_one_per_dose(self.elicited_b, protocol.shape[1], "elicited_b")
        given = (self.intercept_mean, self.log_slope_mean, self.prior_variance)
        pairs = zip(given, DEFAULT_PRIORS[self.model], strict=True)
        prior = TwoAgentPrior(*(usual if own is None else own for own, usual in pairs))
        return TwoAgentModel(
            self.elicited_a, self.elicited_b, self.model, prior, target_of(protocol)
        )

    @per_protocol
    def _neighbours(self, protocol: Protocol) -> list[list[int]]:
        pairs = list(enumerate(protocol.combinations or (), start=1))
        return [
            [dose for dose, (x, y) in pairs if abs(x - a) <= 1 and abs(y - b) <= 1]
            for _, (a, b) in pairs
        ]


class WGCRM(GCRM):
    """Weighted gCRM: patients count in part, by their follow-up on each of two staggered agents."""

    kind = "wgcrm"
    uses_coin = False
    uses_partial_follow_up = True

    weight: Annotated[str, PlainValidator(_read_weight)] = "either-independent"
    onset_a: AnyCurve = Uniform()
    onset_b: AnyCurve = Uniform()
    stop_if_toxic: Probability = 0.8
    pooled_stop: bool = False

    def check(self, protocol: Protocol) -> None:
        super().check(protocol)
        self._curves(protocol)

    def weights(self, snapshot: Snapshot) -> Sequence[float]:
        (share_a, share_b), weight = self._curves(snapshot.protocol), WEIGHTS[self.weight]
        window = snapshot.protocol.dlt_window
        return [
            weight(
                share_a(part * window),
                share_b(part * window) if patient.second_agent_given else 0.0,
            )
            for patient, part in zip(
                snapshot.partly_followed(), snapshot.window_shares(), strict=True
            )
        ]

    @per_protocol
    def _curves(self, protocol: Protocol) -> list[_Share]:
        curves = []
        for key, start in (("onset_a", 0.0), ("onset_b", protocol.second_agent_delay)):
            onset, window = getattr(self, key), Window(start, protocol.dlt_window)
            with located(key):
                onset.check(window)
            curves.append(onset.cdf(target_of(protocol), window))
        return curves
