"""Phase I-II designs that trade efficacy against toxicity."""

import math
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from numpy.random import Generator
from pydantic import Field, PlainValidator

from trialsim.core.decisions import Decision, Stop, Treat
from trialsim.core.design import (
    Design,
    Estimates,
    Truths,
    per_protocol,
    require_one_per_dose,
    require_single_agent,
)
from trialsim.core.errors import InputError
from trialsim.core.protocol import Protocol
from trialsim.core.settings import reader
from trialsim.core.snapshot import Patient, Snapshot
from trialsim.core.values import Count, Number, OpenProbability, Positive, Probability
from trialsim.designs.crm import INTERVAL
from trialsim.inference import augmentation, efftox, particles
from trialsim.inference.contour import Desirability, desirability_of
from trialsim.inference.efftox import EVENT, INTERVALS, NONE, PENDING, CurvePrior, Outcome, Summary

_LIVE_SWEEPS = 50
_NO_EVENT, _UNTIMED_EVENT = Outcome(NONE), Outcome(EVENT)
_LOW_SAMPLE = 'The posterior rests on few particles; check it with posterior = "augmentation".'

_THREE_TERMS = Field(min_length=2, max_length=3)
_Location = Annotated[tuple[Annotated[Number, Field(ge=-100, le=100)], ...], _THREE_TERMS]
_Width = Annotated[Positive, Field(le=1000)]


def _read_scale(value: Any) -> Any:
    return (
        reader(Annotated[tuple[_Width, ...], _THREE_TERMS])(value)
        if isinstance(value, list)
        else (reader(_Width)(value),) * 3
    )


_Scale = Annotated[tuple[float, ...], PlainValidator(_read_scale)]


class _Setup(NamedTuple):
    priors: tuple[CurvePrior, CurvePrior]
    desirability: Desirability


class EffTox(Design):
    """EffTox: treat at the most desirable dose that is acceptably safe and efficacious."""

    kind = "efftox"
    uses_efficacy = True

    prior: Literal["cauchy", "normal"] = "cauchy"
    prior_efficacy: tuple[OpenProbability, ...] | None = None
    prior_toxicity: tuple[OpenProbability, ...] | None = None
    efficacy_location: _Location | None = None
    toxicity_location: _Location | None = None
    efficacy_scale: _Scale = (2.5, 2.5, 2.5)
    toxicity_scale: _Scale = (2.5, 2.5, 2.5)
    toxicity_curve: Literal["quadratic", "linear"] = "quadratic"
    max_toxicity_slope: Positive | None = None
    efficacy_cutoff: Probability = 0.1
    toxicity_cutoff: Probability = 0.1
    posterior: Literal["particles", "augmentation"] = "particles"
    sweeps: Annotated[Count, Field(ge=100, le=100_000)] = 10_000
    hazard_dispersion: Annotated[Number, Field(ge=0.01, le=100)] = 2.0

    def check(self, protocol: Protocol) -> None:
        for prior in self._setup(protocol).priors:
            particles.tabulated(prior, particles.SIMULATION.particles)

    @property
    def counts_only(self) -> bool:
        return True

    def decide(self, snapshot: Snapshot, rng: Generator) -> Decision:
        summary = self._summary(snapshot, rng)
        worth = self._acceptable(snapshot, summary)
        caution = ""
        if summary.sample_size < particles.SIMULATION.sample_size:
            warnings.warn(_LOW_SAMPLE, stacklevel=1)
            caution = f" {_LOW_SAMPLE}"
        if not worth:
            return Stop(f"No dose is acceptably safe and efficacious.{caution}")
        dose = max(worth, key=worth.__getitem__)
        reason = f"Dose {dose} is the most desirable ({worth[dose]:.3f}) of the acceptable doses"
        return Treat(dose, f"{reason} {list(worth)}.{caution}")

    def estimates(self, snapshot: Snapshot, rng: Generator) -> Estimates:
        summary = self._summary(snapshot, rng)
        desirability = self._setup(snapshot.protocol).desirability
        tails = [(1 - INTERVAL) / 2, (1 + INTERVAL) / 2]
        ends = [
            row for each in summary.samples for row in np.quantile(each, tails, axis=1).tolist()
        ]
        return {
            "toxicity": summary.toxicity,
            **dict(zip(("toxicity_low", "toxicity_high"), ends[2:], strict=True)),
            "efficacy": summary.efficacy,
            **dict(zip(("efficacy_low", "efficacy_high"), ends[:2], strict=True)),
            "prob_safe": summary.prob_safe,
            "prob_efficacious": summary.prob_efficacious,
            "desirability": list(map(desirability, summary.efficacy, summary.toxicity)),
        }

    def truths(self, snapshot: Snapshot, rng: Generator, count: int) -> Truths:
        efficacy, toxicity = self._summary(snapshot, rng).samples
        chosen = rng.integers(toxicity.shape[1], size=count)
        return Truths(toxicity[:, chosen].T.astype(float), efficacy[:, chosen].T.astype(float))

    def _acceptable(self, snapshot: Snapshot, summary: Summary) -> dict[int, float]:
        """The desirability of each acceptable dose."""
        protocol = snapshot.protocol
        if protocol.efficacy_assessed == "at-end":
            known = Counter(each.dose for each in snapshot.patients if each.response is not None)
            judged = {dose for dose, count in known.items() if count >= protocol.cohort_size}
        else:
            judged = {
                dose
                for dose, counts in enumerate(
                    zip(snapshot.dlts, snapshot.tolerated, strict=True), start=1
                )
                if any(counts)
            }
            judged.update(each.dose for each in snapshot.pending)
        desirability, worth = self._setup(protocol).desirability, {}
        for dose in range(1, min(protocol.levels, snapshot.highest_tried + 1) + 1):
            waived = dose not in judged or dose > snapshot.highest_tried
            efficacious = waived or summary.prob_efficacious[dose - 1] > self.efficacy_cutoff
            if efficacious and summary.prob_safe[dose - 1] > self.toxicity_cutoff:
                worth[dose] = desirability(summary.efficacy[dose - 1], summary.toxicity[dose - 1])
        return worth

    def _summary(self, snapshot: Snapshot, rng: Generator) -> Summary:
        priors, dispersion = self._setup(snapshot.protocol).priors, self.hazard_dispersion
        if self.posterior == "particles" and not (snapshot.live or snapshot.partly_followed()):
            cells = [0] * (4 * len(snapshot.dlts))
            for patient in snapshot.patients:
                cells[
                    4 * patient.dose
                    - 4
                    + (2 if patient.response else 0)
                    + (1 if patient.dlt else 0)
                ] += 1
            return particles.complete_posterior(priors, tuple(cells))
        records = [_timed_record(snapshot, each) for each in snapshot.patients]
        if self.posterior == "particles":
            precision = particles.LIVE if snapshot.live else particles.SIMULATION
            return particles.posterior(priors, records, dispersion, precision)
        sweeps, seed = (
            self.sweeps * (_LIVE_SWEEPS if snapshot.live else 1),
            int(rng.integers(2**32)),
        )
        return augmentation.posterior(priors, tuple(records), dispersion, sweeps, seed)

    @per_protocol
    def _setup(self, protocol: Protocol) -> _Setup:
        require_single_agent(protocol)
        amounts = protocol.amounts
        if amounts is None or len(amounts) < 2:
            raise InputError("EffTox needs two or more amounts, like [2.5, 5, 7.5].", "doses")
        if amounts[0] <= 0:
            raise InputError(f"EffTox needs positive amounts, not {amounts[0]:g}.", "doses")
        doses = efftox.standardised(amounts)
        terms = 2 if self.toxicity_curve == "linear" else 3
        priors = (
            self._prior("efficacy", doses, 3, math.inf, protocol.min_efficacy, "min_efficacy"),
            self._prior(
                "toxicity",
                doses,
                terms,
                self.max_toxicity_slope or math.inf,
                protocol.max_toxicity,
                "max_toxicity",
            ),
        )
        return _Setup(priors, desirability_of(protocol))

    def _prior(
        self,
        outcome: str,
        doses: tuple[float, ...],
        terms: int,
        max_slope: float,
        limit: float | None,
        limit_key: str,
    ) -> CurvePrior:
        keys = f"prior_{outcome}", f"{outcome}_location", f"{outcome}_scale"
        means, location, scale = (getattr(self, key) for key in keys)
        if limit is None:
            raise InputError("is missing; EffTox needs it to judge a dose acceptable.", limit_key)
        if means is None and location is None:
            raise InputError(f"is missing: give a mean for each dose, or {keys[1]}.", keys[0])
        if location is None:
            require_one_per_dose(means, len(doses), keys[0])
            location = efftox.fitted_location(doses, means, terms)
        for key, values in zip(keys[1:], (location, scale), strict=True):
            if len(values) < terms:
                raise InputError("needs three entries for a quadratic curve.", key)
        return CurvePrior(doses, self.prior, location[:terms], scale[:terms], max_slope, limit)


class LoEffTox(EffTox):
    """Late-onset EffTox: pending outcomes count through a model of the time to each event."""

    kind = "lo-efftox"
    uses_partial_follow_up = True

    def weights(self, snapshot: Snapshot) -> Sequence[float]:
        """The chance that a DLT, if one is coming, would have been seen by now."""
        scale = INTERVALS / snapshot.protocol.dlt_window
        times = [scale * snapshot.follow_up(each) for each in snapshot.partly_followed()]
        events = [scale * each.dlt_time for each in snapshot.patients if each.dlt_time is not None]
        free = particles.survival(times, events, self.hazard_dispersion)
        pairs = zip(snapshot.partly_followed(), free.mean(axis=1).tolist(), strict=True)
        return [1 - share if patient.dlt is None else 1.0 for patient, share in pairs]


def _timed_record(snapshot: Snapshot, patient: Patient) -> efftox.Record:
    if patient.dlt is False and patient.response is False:
        return patient.dose - 1, _NO_EVENT, _NO_EVENT
    protocol, follow_up = snapshot.protocol, snapshot.follow_up(patient)
    window, gap = protocol.response_window, protocol.visit_gap
    seen, clear = patient.response_time, follow_up
    if gap >= window:
        seen, clear = None, 0.0
    elif gap:
        # A response lies midway between two visits; without one, the last visit is all we know.
        clear = gap * math.floor(follow_up / gap + 1e-9)
        seen = None if seen is None else (seen + gap * max(0, math.ceil(seen / gap - 1e-9) - 1)) / 2
    return (
        patient.dose - 1,
        _outcome(patient.response, seen, clear, window),
        _outcome(patient.dlt, patient.dlt_time, follow_up, protocol.dlt_window),
    )


def _outcome(occurred: bool | None, time: float | None, clear: float, window: float) -> Outcome:
    if occurred is None:
        return Outcome(PENDING, INTERVALS * min(1.0, clear / window))
    if not occurred:
        return _NO_EVENT
    return _UNTIMED_EVENT if time is None else Outcome(EVENT, INTERVALS * time / window)
