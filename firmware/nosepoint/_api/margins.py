"""The exact margin: as it is, after outages, and after shedding."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Literal

from nosepoint._api.arguments import (
    BackendName,
    Case,
    Grow,
    Outages,
    QLimits,
    Shares,
    bus_numbers,
    open_case,
    outages_of,
)
from nosepoint._api.records import Contingency, Records, after_outage
from nosepoint.errors import InputError
from nosepoint.stability import results
from nosepoint.stability.case_study import CaseStudy
from nosepoint.stability.contingencies import worst_first
from nosepoint.stability.results import LimitKind
from nosepoint.stability.shedding import Advice


@dataclass(frozen=True)
class Margin:
    """The loading λ is 1 at the case's own load."""

    lambda_max: float
    margin_mw: float
    margin_percent: float
    limit: LimitKind
    side: Literal["upper", "lower"]
    critical_buses: tuple[int, ...]  # the weakest first
    lambda_voltage_limit: float | None  # the λ at which the first load sinks to its Vmin
    headroom_mw: float | None  # of the running units, to their Pmax; it may end before the voltage collapses


@dataclass(frozen=True)
class PvPoint:
    bus: int
    loading: float  # λ
    load_mw: float  # of all the loads that grow
    vm: float  # pu


def margin(
    case: Case,
    *,
    outage: str | None = None,
    grow: Grow = "all",
    q_limits: QLimits = True,
    zip_shares: Shares = None,
    backend: BackendName = "auto",
) -> Margin:
    """The exact distance to voltage collapse. It is negative where the case's load has no solution."""
    study = open_case(case, backend, q_limits, grow, zip_shares, outage)
    return margin_record(study, study.margin())


def pv_curve(
    case: Case,
    *,
    buses: Iterable[int | str] | None = None,
    outage: str | None = None,
    grow: Grow = "all",
    q_limits: QLimits = True,
    zip_shares: Shares = None,
    backend: BackendName = "auto",
) -> list[PvPoint]:
    """The P-V curve of each bus in turn, from the case's load to the nose. By default, the critical buses."""
    study = open_case(case, backend, q_limits, grow, zip_shares, outage)
    network, found = study.point.network, study.margin()
    curve = study.solver.curve(study.point, study.growth)
    return Records(
        PvPoint(bus, loading, loading * found.growing_load_mw, vm)
        for bus in (found.critical_buses if buses is None else bus_numbers(buses, network))
        for loading, vm in zip(
            curve.loading.tolist(), curve.voltage_pu[:, network.bus_position(bus)].tolist(), strict=True
        )
    )


def contingencies(
    case: Case,
    *,
    outages: Outages = "all",
    grow: Grow = "all",
    q_limits: QLimits = True,
    zip_shares: Shares = None,
    backend: BackendName = "auto",
) -> list[Contingency]:
    """The exact margin after each outage, the worst first. One that leaves no solution is the worst."""
    study = open_case(case, backend, q_limits, grow, zip_shares)
    network = study.point.network
    ranking = worst_first(study.contingencies(outages_of(outages, network)))
    return Records(after_outage(Contingency, result, network) for result in ranking)


def advise_shedding(
    case: Case,
    *,
    target_percent: float = 10,
    most_percent: float = 100,
    outage: str | None = None,
    grow: Grow = "all",
    q_limits: QLimits = True,
    zip_shares: Shares = None,
    backend: BackendName = "auto",
) -> Advice:
    """The least load to shed, and where, to reach a margin. At most `most_percent` of any bus's load goes."""
    if not (0 <= target_percent < float("inf") and 0 <= most_percent <= 100):
        raise InputError("Give a target_percent of 0 or more, and a most_percent from 0 to 100.")
    study = open_case(case, backend, q_limits, grow, zip_shares, outage)
    return study.shedding(target_percent, most_percent / 100)


def margin_record(study: CaseStudy, found: results.Margin) -> Margin:
    shared = {
        field.name: getattr(found, field.name) for field in fields(Margin) if hasattr(found, field.name)
    }
    return Margin(**shared, headroom_mw=study.headroom_mw())
