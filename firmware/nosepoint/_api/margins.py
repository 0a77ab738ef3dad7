"""The exact margin and the long-term one: as they are, after outages, and after shedding."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from nosepoint._api.arguments import (
    Case,
    Grow,
    Outages,
    QLimits,
    Shares,
    bus_numbers,
    load_with_controls,
    open_case,
    outages_of,
)
from nosepoint._api.names import BackendName, FileName
from nosepoint._api.records import Contingency, Records, contingency_record
from nosepoint.errors import InputError, NoSolutionError
from nosepoint.stability import results
from nosepoint.stability.case_study import CaseStudy
from nosepoint.stability.contingencies import worst_first
from nosepoint.stability.long_term import assumptions, has_slow_controls
from nosepoint.stability.results import LimitKind

DEFAULT_TARGET_PERCENT = 10.0
DEFAULT_LONG_TERM_TARGET_PERCENT = 0.5  # nearer to zero, grids both survive and collapse

# None only with `long_term=True`, so that other callers need not check for it.
MaybeNone: TypeAlias = Any


@dataclass(frozen=True)
class Margin:
    """The loading λ is 1 at the case's own load. Either margin may be unknown, but not the one asked for."""

    lambda_max: float | MaybeNone
    margin_mw: float | MaybeNone
    margin_percent: float | MaybeNone
    limit: LimitKind | MaybeNone
    side: Literal["upper", "lower"] | MaybeNone
    critical_buses: tuple[int, ...]  # the weakest first
    lambda_voltage_limit: float | None  # the λ at which the first load sinks to its Vmin
    headroom_mw: float | None  # of the running units, to their Pmax; it may end before the voltage collapses
    reason: str | None  # why the margin is unknown
    long_term_margin_percent: float | None
    long_term_margin_mw: float | None
    long_term_limit: LimitKind | None
    long_term_critical_buses: tuple[int, ...]
    long_term_lowest_voltage_pu: float | None
    long_term_reason: str | None
    long_term_assumptions: tuple[str, ...]  # what it does for want of data
    governor_headroom_mw: float | None  # negative where they fall short of the demand


@dataclass(frozen=True)
class Advice:
    """The margins are those after shedding."""

    target_percent: float
    shed_mw: dict[int, float]  # by bus number, the largest first
    margin_percent: float | MaybeNone
    long_term_margin_percent: float | None
    long_term_margin_mw: float | None
    reaches_target: bool

    @property
    def total_mw(self) -> float:
        return sum(self.shed_mw.values())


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
    machines: FileName | None = None,
    tap_changers: FileName | None = None,
    long_term: bool = False,
    q_limits: QLimits = True,
    zip_shares: Shares = None,
    backend: BackendName = "auto",
) -> Margin:
    """The exact distance to voltage collapse. It is negative where the case's load has no solution."""
    network, wanted = load_with_controls(case, machines, tap_changers, long_term)
    wanted |= has_slow_controls(network)
    study = open_case(network, backend, q_limits, grow, zip_shares, outage, with_long_term=wanted)
    return margin_record(study, long_term)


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
    loadings = curve.loading.tolist()
    return Records(
        PvPoint(bus, loading, loading * found.growing_load_mw, vm)
        for bus in (found.critical_buses if buses is None else bus_numbers(buses, network))
        for loading, vm in zip(loadings, curve.voltage_pu[:, network.bus_position(bus)].tolist(), strict=True)
    )


def contingencies(
    case: Case,
    *,
    outages: Outages = "all",
    grow: Grow = "all",
    machines: FileName | None = None,
    tap_changers: FileName | None = None,
    long_term: bool = False,
    q_limits: QLimits = True,
    zip_shares: Shares = None,
    backend: BackendName = "auto",
) -> list[Contingency]:
    """The exact margin after each outage, the worst first. One that leaves no solution is the worst."""
    network, wanted = load_with_controls(case, machines, tap_changers, long_term)
    study = open_case(network, backend, q_limits, grow, zip_shares, with_long_term=wanted)
    ranking = worst_first(study.contingencies(outages_of(outages, study.network)), long_term)
    return Records(contingency_record(result, study.network) for result in ranking)


def advise_shedding(
    case: Case,
    *,
    target_percent: float | None = None,
    most_percent: float = 100,
    outage: str | None = None,
    grow: Grow = "all",
    machines: FileName | None = None,
    tap_changers: FileName | None = None,
    long_term: bool = False,
    q_limits: QLimits = True,
    zip_shares: Shares = None,
    backend: BackendName = "auto",
) -> Advice:
    """The least load to shed, and where, to reach a margin. At most `most_percent` of any bus's load goes."""
    network, wanted = load_with_controls(case, machines, tap_changers, long_term)
    study = open_case(network, backend, q_limits, grow, zip_shares, outage, with_long_term=wanted)
    return advice_record(study, target_percent, most_percent, long_term)


def margin_record(study: CaseStudy, long_term: bool) -> Margin:
    """`long_term` says which of the two margins must have an answer."""
    now, later, reason, later_reason, governors_mw, lowest_pu = None, None, None, None, None, None
    try:
        now = study.margin()
    except NoSolutionError as error:
        if not long_term:
            raise
        reason = str(error)
    try:
        later, governors_mw, lowest_pu = study.long_term_margin()
    except NoSolutionError as error:
        if long_term:
            raise
        later_reason = str(error)
    return Margin(
        lambda_max=now and now.lambda_max,
        margin_mw=now and now.margin_mw,
        margin_percent=now and now.margin_percent,
        limit=now and now.limit,
        side=now and now.side,
        critical_buses=now.critical_buses if now else (),
        lambda_voltage_limit=now.lambda_voltage_limit if now else None,
        headroom_mw=study.headroom_mw(),
        reason=reason,
        long_term_margin_percent=later.margin_percent if later else None,
        long_term_margin_mw=later.margin_mw if later else None,
        long_term_limit=later.limit if later else None,
        long_term_critical_buses=later.critical_buses if later else (),
        long_term_lowest_voltage_pu=lowest_pu,
        long_term_reason=later_reason,
        long_term_assumptions=tuple(assumptions(study.network)),
        governor_headroom_mw=governors_mw,
    )


def advice_record(
    study: CaseStudy, target_percent: float | None, most_percent: float, long_term: bool
) -> Advice:
    if not (0 <= (target_percent or 0) < float("inf") and 0 <= most_percent <= 100):
        raise InputError("Give a target of 0 % or more, and from 0 to 100 % as the most to shed of a load.")
    if target_percent is None:
        target_percent = DEFAULT_LONG_TERM_TARGET_PERCENT if long_term else DEFAULT_TARGET_PERCENT
    plan = study.shedding(target_percent, most_percent / 100, long_term)

    def left(in_long_term: bool) -> results.Margin | None:
        with suppress(NoSolutionError):
            return study.margin_after(plan, sized_for_long_term=long_term, long_term=in_long_term)
        return None

    now, later = left(False) if long_term else plan, left(True) if study.with_long_term else None
    return Advice(
        target_percent=target_percent,
        shed_mw=plan.shed_mw,
        margin_percent=now and now.margin_percent,
        long_term_margin_percent=later.margin_percent if later else None,
        long_term_margin_mw=later.margin_mw if later else None,
        reaches_target=plan.reaches_target,
    )
