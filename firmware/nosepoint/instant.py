"""All that the pipeline knows about one instant, and the JSON line that `replay` and `run` print for it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nosepoint.estimation.state import NO_MARGIN, State
from nosepoint.measurements.records import Measurements, PmuState
from nosepoint.methods.indicators import Indicators
from nosepoint.methods.indices import least
from nosepoint.protection.decision import Decision
from nosepoint.stability.results import Assessment, Contingency, LongTerm, Margin, Sweep
from nosepoint.stability.transfers.live import LiveTransfer
from nosepoint.unknowns import finite_or_none

Line = dict[str, Any]

NO_NETWORK = "the site has no network"


@dataclass(frozen=True, eq=False)
class Instant:
    measurements: Measurements
    state: State | None  # None on a site with no network, as is the assessment
    assessment: Assessment | None
    indicators: Indicators
    decision: Decision
    backend: str
    transfers: dict[str, LiveTransfer] = field(default_factory=dict)

    @property
    def time_s(self) -> float:
        return self.measurements.time_s

    @property
    def margin(self) -> Margin | None:
        return self.assessment.margin if self.assessment else None

    @property
    def long_term(self) -> LongTerm | None:
        return self.assessment.long_term if self.assessment else None

    @property
    def distrust_reasons(self) -> tuple[str, ...]:
        """Why the margin may be further off than stated. An unknown margin always has one."""
        stated = self.assessment.distrust_reasons if self.assessment else ()
        return stated if stated or self.margin else (NO_MARGIN,)

    @property
    def margin_trusted(self) -> bool:
        return not self.distrust_reasons

    @property
    def sweep(self) -> Sweep | None:
        return self.assessment.sweep if self.assessment else None

    @property
    def worst_outage(self) -> Contingency | None:
        return sweep.worst if (sweep := self.sweep) else None

    @property
    def reason(self) -> str | None:
        """Why the margin is unknown."""
        if self.state is None or self.assessment is None:
            return NO_NETWORK
        return None if self.margin else self.assessment.reason or self.state.reason or "no solution"

    def line(self, with_indices: bool = True) -> Line:
        """Every key is always there, and what is unknown is None. The indices are most of its cost."""
        return {
            "time": self.time_s,
            **self._margin_keys(),
            **self._sps_keys(),
            "worst_outage": _worst_outage(self.sweep),
            "n1_alarm": self.decision.n1_alarm,
            "transfers": {name: _transfer(transfer) for name, transfer in self.transfers.items()},
            **(self._index_keys() if with_indices else {}),
            **self._data_keys(),
            "backend": self.backend,
        }

    def _margin_keys(self) -> Line:
        margin, assessment, long_term = self.margin, self.assessment, self.long_term
        return {
            "lambda_max": finite_or_none(margin.lambda_max) if margin else None,
            "reason": self.reason,
            "margin_mw": finite_or_none(margin.margin_mw) if margin else None,
            "margin_percent": finite_or_none(margin.margin_percent) if margin else None,
            "long_term_margin_percent": long_term and finite_or_none(long_term.margin.margin_percent),
            "long_term_margin_mw": long_term and finite_or_none(long_term.margin.margin_mw),
            "long_term_uncertainty_percent": long_term and finite_or_none(long_term.uncertainty_percent),
            "uncertainty_percent": finite_or_none(assessment.uncertainty_percent) if assessment else None,
            "margin_trusted": self.margin_trusted,
            "distrust_reasons": list(self.distrust_reasons),
            "side": margin.side if margin else None,
            "limit": margin.limit if margin else None,
            "critical_buses": list(margin.critical_buses) if margin else [],
            "lambda_voltage_limit": finite_or_none(margin.lambda_voltage_limit) if margin else None,
            "lambda_extrapolated": finite_or_none(assessment.lambda_extrapolated) if assessment else None,
        }

    def _sps_keys(self) -> Line:
        decision = self.decision
        return {
            "sps": decision.state,
            "sps_reason": decision.reason,
            "margin_alarm": decision.alarm,
            "block_alarm": decision.block_alarm,
            "generation_alarm": decision.generation_alarm,
            "sps_elements": list(decision.picked_up),
            "sps_blocks": [block.value for block in decision.blocks],
            "sps_confirmations": list(decision.confirmations),
            "sps_trips": [trip.stage for trip in decision.trips],
            "sps_stages": list(decision.tripped_stages),
        }

    def _index_keys(self) -> Line:
        return {"weakest_bus": self._weakest_bus(), "indicators": self.indicators.summary()}

    def _weakest_bus(self) -> Line | None:
        thevenin = self.assessment and self.assessment.thevenin
        point = self.state and self.state.point
        if not thevenin or not point or (weakest := least(thevenin.impedance_margin)) is None:
            return None
        return {
            "bus": int(point.network.buses.number[thevenin.bus[weakest]]),
            "impedance_margin": finite_or_none(thevenin.impedance_margin[weakest]),
        }

    def _data_keys(self) -> Line:
        state, channels, pmu_state = self.state, self.measurements.channels, self.measurements.pmu_state
        failed = {
            channels.stations[station]: PmuState(pmu_state[station]).name.lower()
            for station in np.flatnonzero(pmu_state != PmuState.GOOD.value)
        }
        return {
            "model_share": finite_or_none(state.model_share) if state and state.point else None,
            "unobserved_buses": list(state.unobserved_buses) if state else [],
            "base_case_age_s": state.base_case_age_s if state else None,
            "network_changes": list(state.changes) if state else [],
            "failed_pmus": self._rejected_pmus() | dict(self.decision.failed_pmus) | failed,
            "dropped_channels": [
                {"station": channels.stations[channels.station[channel]], "channel": channels.name[channel]}
                for channel in (state.dropped_channels if state else ())
            ],
        }

    def _rejected_pmus(self) -> dict[str, str]:
        """Those of which the estimator has dropped every channel that has a value."""
        if not (self.state and self.state.dropped_channels):
            return {}
        channels, dropped = self.measurements.channels, list(self.state.dropped_channels)
        is_used = np.isfinite(self.measurements.phasor_pu)
        is_used[dropped] = False
        used_count = np.bincount(channels.station[is_used], minlength=len(channels.stations))
        return {channels.stations[at]: "rejected" for at in channels.station[dropped] if not used_count[at]}


def _transfer(transfer: LiveTransfer) -> Line:
    outage = transfer.limiting_outage
    return vars(transfer) | {"limiting_outage": None if outage is None else str(outage) or "none"}


def _worst_outage(sweep: Sweep | None) -> Line | None:
    if sweep is None or sweep.worst is None:
        return None
    worst = sweep.worst
    branches, generators = worst.outage.branches, worst.outage.generators
    return {
        "outage": str(worst.outage),
        "branch": branches[0] if len(branches) == 1 else None,
        "generator": generators[0] if len(generators) == 1 else None,
        "lambda_max": finite_or_none(worst.lambda_max),
        "margin_percent": finite_or_none(worst.margin_percent),
        "long_term_margin_percent": finite_or_none((worst.long_term or worst).margin_percent),
        "long_term_margin_mw": finite_or_none((worst.long_term or worst).margin_mw),
        "lower_margin_percent": finite_or_none(worst.lower.margin_percent),
        "reason": worst.lower.reason or worst.reason,
        "islanding": bool(worst.islanding),
        "age_s": finite_or_none(sweep.worst_age_s),
        "outages_solved": len(sweep.ranking),
        "outages": sweep.outage_count,
    }
