"""Transfer limits and Q-V curves."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from nosepoint._api.arguments import (
    Case,
    Grow,
    Outages,
    QLimits,
    Shares,
    bus_numbers,
    list_of,
    load_case,
    open_case,
    outages_of,
)
from nosepoint._api.names import BackendName, FileName, names_of
from nosepoint._api.records import AfterOutage, OutageMargin, Records, after_outage
from nosepoint.errors import InputError
from nosepoint.grid.names import plain
from nosepoint.grid.network import Network
from nosepoint.grid.outage import NO_OUTAGE, Outage, parse_outage
from nosepoint.grid.study_files.monitored import read_monitored
from nosepoint.site.settings_file import SettingsFile
from nosepoint.site.transfers import Control, TransferSettings, with_files_read
from nosepoint.stability.case_study import CaseStudy
from nosepoint.stability.qv import QvPoint, qv_curves
from nosepoint.stability.transfers.criteria import Criterion
from nosepoint.stability.transfers.definition import define_transfer
from nosepoint.stability.transfers.opening import nomogram, open_transfer
from nosepoint.stability.transfers.results import NomogramPoint, OutageLimit, TransferCurve
from nosepoint.stability.transfers.study import TransferStudy

NOMOGRAM_POINTS = 6


@dataclass(frozen=True)
class _SecureLimit(AfterOutage):
    """The fields that print first."""

    secure_transfer_mw: float | None
    secure_import_mw: float | None  # before the outage, as operators watch it
    criterion: Criterion | None
    element: str | None  # the bus or the branch whose limit binds


@dataclass(frozen=True)
class TransferLimit(OutageMargin, _SecureLimit):
    """After one outage. λ multiplies the sink's load."""

    transfer_mw: float | None
    import_mw: float | None
    critical_buses: tuple[int, ...]
    unrelated_violations: tuple[str, ...]


@dataclass(frozen=True)
class QvOutage(AfterOutage):
    margin_mvar: float | None
    reason: str | None


@dataclass(frozen=True)
class BusQv:
    bus: int
    margin_mvar: float | None  # negative where the bus needs support for there to be a solution
    reason: str | None  # why it is unknown
    curve: list[QvPoint] = field(repr=False)  # from high voltage to low
    outages: list[QvOutage] = field(repr=False)  # the worst first


@dataclass(frozen=True)
class Transfer:
    """A transfer is the load added to the sink, and an import is the flow into it."""

    transfer_mw: float | None  # where it ends, with none of `outages`
    limit: str | None
    import_mw: float | None
    critical_buses: tuple[int, ...]
    reason: str | None
    present_import_mw: float | None
    secure_transfer_mw: float | None  # None where an outage has no answer
    secure_import_mw: float | None
    limiting_outage: str  # "none" for the intact grid
    limiting_criterion: Criterion | None
    limiting_element: str | None
    ranking: list[TransferLimit] = field(repr=False)  # the lowest secure limits
    curve: TransferCurve = field(repr=False)
    nomogram: tuple[NomogramPoint, ...] = field(repr=False)


def transfer(
    case: Case,
    *,
    source: Grow,
    sink: Grow,
    outage: str | None = None,
    outages: Outages = (),
    interface: str | None = None,
    monitor: FileName | None = None,
    stability_margin_percent: float = 5,
    voltage_limits: bool = True,
    min_voltage_pu: float | None = None,
    ratings: bool = True,
    freeze: Iterable[Control] = (),
    second: tuple[Grow, Grow] | None = None,
    machines: FileName | None = None,
    tap_changers: FileName | None = None,
    long_term: bool = False,
    top: int = 10,
    q_limits: QLimits = True,
    zip_shares: Shares = None,
    backend: BackendName = "auto",
) -> Transfer:
    """How much more load the source can supply in the sink, and how much is secure against `outages`."""
    settings = transfer_settings(
        source,
        sink,
        interface=interface,
        stability_margin_percent=stability_margin_percent,
        voltage_limits=voltage_limits,
        min_voltage_pu=min_voltage_pu,
        ratings=ratings,
        freeze=names_of(freeze),
    )
    network = load_case(case, machines=machines, tap_changers=tap_changers)
    network, settings = with_study_files(network, settings, monitor)
    opened = open_case(network, backend, q_limits, zip_shares=zip_shares, with_long_term=long_term)
    study = transfer_study(opened, settings, outage, long_term)
    listed, other = outages_of(outages, network), second and second_settings(settings, second, network)
    return transfer_record(study, lowest_limits(study, listed, top), listed, other)


def qv(
    case: Case,
    *,
    buses: Iterable[int | str],
    outage: str | None = None,
    outages: Outages = (),
    q_limits: QLimits = True,
    zip_shares: Shares = None,
    backend: BackendName = "auto",
) -> list[BusQv]:
    """Each bus's Q-V curve and reactive margin, and that margin after each of `outages`."""
    study = open_case(case, backend, q_limits, zip_shares=zip_shares, outage=outage)
    return Records(qv_records(study, bus_numbers(buses, study.network), outages_of(outages, study.network)))


def qv_records(study: CaseStudy, numbers: Sequence[int], outages: Sequence[Outage]) -> Iterator[BusQv]:
    for one in qv_curves(study.solver, study.point, numbers, outages):
        after = Records(after_outage(QvOutage, each, study.network) for each in one.outages)
        yield BusQv(one.bus, one.margin_mvar, one.reason, Records(one.curve), after)


def transfer_settings(source: Grow, sink: Grow, **others: object) -> TransferSettings:
    values = {"source": _as_text(source, "source"), "sink": _as_text(sink, "sink"), **others}
    return SettingsFile.of_mapping(values, "the arguments").validate(TransferSettings)


def with_study_files(
    network: Network, settings: TransferSettings, monitor: FileName | None
) -> tuple[Network, TransferSettings]:
    """A .mon file says whose limits count, and may name the interface."""
    if monitor is not None:
        monitored = read_monitored(Path(monitor), network)
        interface = monitored.interfaces.get(plain(settings.interface or ""), settings.interface)
        network, settings = monitored.network, settings.model_copy(update={"interface": interface})
    return network, with_files_read(settings, network, Path())


def second_settings(first: TransferSettings, second: Sequence[Grow], network: Network) -> TransferSettings:
    if isinstance(second, str) or len(second) != 2:
        raise InputError("The second transfer is a source and a sink, such as ('area:1', 'area:3').")
    settings = transfer_settings(*second, **first.model_dump(exclude={"source", "sink", "interface"}))
    settings = with_files_read(settings, network, Path())
    define_transfer(network, settings)  # refused now, and not after the first has been solved
    return settings


def transfer_study(
    opened: CaseStudy, settings: TransferSettings, outage: str | None, long_term: bool
) -> TransferStudy:
    lost = NO_OUTAGE if outage is None else parse_outage(str(outage), opened.point.network)
    return open_transfer(opened.solver, opened.solved, settings, lost, long_term)


def lowest_limits(
    study: TransferStudy, outages: Sequence[Outage], top: int, done: Callable[[int], None] = lambda _: None
) -> list[OutageLimit]:
    if top < 1:
        raise InputError(f"top is the number of outages to rank, 1 or more, not {top}.")
    return study.worst(outages, top, done)


def transfer_record(
    study: TransferStudy,
    ranking: Sequence[OutageLimit],
    outages: Sequence[Outage],
    second: TransferSettings | None,
) -> Transfer:
    intact = study.intact
    worst, reach_mw = ranking[0], max(ranking[0].ranking_mw, 0)
    return Transfer(
        transfer_mw=intact.transfer_mw,
        limit=intact.limit,
        import_mw=intact.import_mw,
        critical_buses=intact.critical_buses,
        reason=intact.reason,
        present_import_mw=study.import_mw(study.start) if study.start.loading == 1 else None,
        secure_transfer_mw=worst.secure_transfer_mw,
        secure_import_mw=worst.secure_import_mw,
        limiting_outage=str(worst.outage) or "none",
        limiting_criterion=worst.criterion,
        limiting_element=worst.element,
        ranking=Records(after_outage(TransferLimit, each, study.start.network) for each in ranking),
        curve=study.curve(intact),
        nomogram=tuple(
            nomogram(study, reach_mw, second, outages, NOMOGRAM_POINTS if reach_mw else 1) if second else ()
        ),
    )


def _as_text(chosen: Grow, name: str) -> str:
    if isinstance(chosen, str):
        return chosen
    weights = chosen if isinstance(chosen, Mapping) else dict.fromkeys(list_of(chosen, name), 1)
    return ",".join(f"{bus}={weight}" for bus, weight in weights.items())
