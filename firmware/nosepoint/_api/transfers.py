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
    criteria = {
        "interface": interface,
        "stability_margin_percent": stability_margin_percent,
        "voltage_limits": voltage_limits,
        "min_voltage_pu": min_voltage_pu,
        "ratings": ratings,
        "freeze": names_of(freeze),
    }
    network = load_case(case, machines=machines, tap_changers=tap_changers)
    request = TransferRequest(network, (source, sink), second, criteria, monitor, outages)
    opened = open_case(request.network, backend, q_limits, zip_shares=zip_shares, with_long_term=long_term)
    return request.solve(opened, outage, top)[0]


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


class TransferRequest:
    """Reads and checks all that is asked, so that a slip is refused before anything is solved."""

    def __init__(
        self,
        network: Network,
        first: Sequence[Grow],
        second: Sequence[Grow] | None,
        criteria: Mapping[str, object],
        monitor: FileName | None,
        outages: Outages,
    ) -> None:
        settings = _settings(first, criteria)
        if monitor is not None:  # it says whose limits count, and may name the interface
            monitored = read_monitored(Path(monitor), network)
            interface = monitored.interfaces.get(plain(settings.interface or ""), settings.interface)
            network, settings = monitored.network, settings.model_copy(update={"interface": interface})
        self.network, self._first = network, with_files_read(settings, network, Path())
        self.outages = outages_of(outages, network)
        self._second = None
        if second:
            self._second = with_files_read(
                _settings(second, {**criteria, "interface": None}), network, Path()
            )
            define_transfer(network, self._second)

    def solve(
        self, opened: CaseStudy, outage: str | None, top: int, done: Callable[[int], None] = lambda _: None
    ) -> tuple[Transfer, TransferStudy, list[OutageLimit]]:
        """`opened` is the intact case. The study and its ranking are what a report is drawn from."""
        if top < 1:
            raise InputError(f"top is the number of outages to rank, 1 or more, not {top}.")
        lost = NO_OUTAGE if outage is None else parse_outage(str(outage), opened.point.network)
        study = open_transfer(opened.solver, opened.solved, self._first, lost, opened.with_long_term)
        ranking = study.worst(self.outages, top, done)
        intact, worst, reach_mw = study.intact, ranking[0], max(ranking[0].ranking_mw, 0)
        levels, second = NOMOGRAM_POINTS if reach_mw else 1, self._second
        found = Transfer(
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
            nomogram=tuple(nomogram(study, reach_mw, second, self.outages, levels) if second else ()),
        )
        return found, study, ranking


def _settings(ends: Sequence[Grow], criteria: Mapping[str, object]) -> TransferSettings:
    if isinstance(ends, str) or len(ends) != 2:
        raise InputError("The second transfer is a source and a sink, such as ('area:1', 'area:3').")
    values = {"source": _as_text(ends[0], "source"), "sink": _as_text(ends[1], "sink"), **criteria}
    return SettingsFile.of_mapping(values, "the arguments").validate(TransferSettings)


def _as_text(chosen: Grow, name: str) -> str:
    if isinstance(chosen, str):
        return chosen
    weights = chosen if isinstance(chosen, Mapping) else dict.fromkeys(list_of(chosen, name), 1)
    return ",".join(f"{bus}={weight}" for bus, weight in weights.items())
