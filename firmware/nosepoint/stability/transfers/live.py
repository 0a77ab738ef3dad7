"""A site's transfers on every frame: each one's flow now, against a secure limit that is found as slow work.

Each batch solves the lowest limits again, and screens the next outages of the list against them. Until the
first round ends, that gives only an upper bound, which can raise the alarm but is not published as the limit.
"""

import hashlib
from dataclasses import dataclass, field, replace

import numpy as np

from nosepoint.arrays import ComplexArray, SavedState
from nosepoint.errors import InputError, NoSolutionError
from nosepoint.grid.network import Network, once_per_network
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.grid.outage import NO_OUTAGE, Outage, parse_outage, single_outages
from nosepoint.saved import Stateful, from_plain, to_plain
from nosepoint.site.loader import LoadedSite
from nosepoint.stability.growth import Growth
from nosepoint.stability.results import Basis
from nosepoint.stability.slow_work import Scheduler, SlowTask
from nosepoint.stability.solver import MarginSolver
from nosepoint.stability.transfers.criteria import Criterion
from nosepoint.stability.transfers.definition import TransferDefinition, define_transfer
from nosepoint.stability.transfers.opening import open_transfer
from nosepoint.stability.transfers.state import end_powers_pu

OUTAGES_PER_BATCH = 512  # of all the transfers together
BUSES_PER_PERIOD = 500  # a batch on a larger network gets more frames, and so about half of one core
KEPT_OUTAGES = 3
HYSTERESIS = 0.01  # of the flow, and 1 MW at least


@dataclass(frozen=True)
class LiveTransfer:
    """What is unknown is None."""

    alarm: bool
    reason: str | None  # why the limit is unknown
    import_mw: float | None = None
    secure_import_mw: float | None = None
    headroom_mw: float | None = None
    limiting_outage: Outage | None = None
    limiting_criterion: Criterion | None = None
    limiting_element: str | None = None
    age_s: float | None = None  # of the state on which the limit was found
    outages_solved: int | None = None  # the limit is unknown until that is all of them
    outages: int | None = None


@dataclass(frozen=True)
class BatchResult:
    """A batch's result for one transfer."""

    time_s: float
    screened: int = 0  # outages of the list
    lowest: tuple[Outage, ...] = ()
    secure_import_mw: float | None = None
    criterion: Criterion | None = None
    element: str | None = None
    reason: str | None = None


@dataclass(frozen=True)
class SweepProgress:
    finding: BatchResult | None = None  # None since the last switching
    suspects: tuple[Outage, ...] = ()
    screened: int = 0  # since then, round and round the list
    alarm: bool = False


@dataclass
class TransferMemory:
    switching: str = ""
    progress: dict[str, SweepProgress] = field(default_factory=dict)


class LiveTransfers(Stateful):
    memory: TransferMemory

    def __init__(
        self, site: LoadedSite, network: Network, solver: MarginSolver, scheduler: Scheduler
    ) -> None:
        self._settings, self._solver, self._give_way = site.settings.transfers, solver, scheduler.give_way
        self._defined: dict[str, TransferDefinition] = {}
        self._listed: dict[str, list[Outage] | None] = {}
        for name, settings in self._settings.items():
            texts = site.settings.contingencies.outages if settings.outages is None else settings.outages
            with site.file.blaming(["transfers", name]):
                self._defined[name] = define_transfer(network, settings)
                self._listed[name] = (
                    None if texts is None else [parse_outage(text, network) for text in texts]
                )
        self._per_batch = max(OUTAGES_PER_BATCH // len(self._settings), 1)
        frames = site.settings.contingencies.batch_frames * (1 + len(network.buses) // BUSES_PER_PERIOD)
        self._batch = SlowTask("transfers", scheduler, frames, self._solve)
        self.memory = TransferMemory()

    def parts(self) -> dict[str, Stateful | None]:
        return {"batch": self._batch}

    def unknown(self) -> dict[str, LiveTransfer]:
        alarms = {name for name, progress in self.memory.progress.items() if progress.alarm}
        return {
            name: LiveTransfer(name in alarms, "the transfers have not been updated")
            for name in self._settings
        }

    def update(self, now: Basis | None, settled: Basis | None, time_s: float) -> dict[str, LiveTransfer]:
        """Flows are those of `now`. Limits are found from `settled`; without it they and the alarms stay."""
        progress = {name: self.memory.progress.get(name, SweepProgress()) for name in self._settings}
        if now and settled:
            progress = self._advance(progress, settled, time_s)
        if now is None:
            return {name: LiveTransfer(each.alarm, "the state is unknown") for name, each in progress.items()}
        network = now.point.network
        powers_pu = end_powers_pu(network, now.point.voltage_pu)
        results = {
            name: self._result(name, each, network, powers_pu, time_s, settled is not None)
            for name, each in progress.items()
        }
        self.memory.progress = {
            name: replace(each, alarm=results[name].alarm) for name, each in progress.items()
        }
        return results

    def _advance(
        self, progress: dict[str, SweepProgress], basis: Basis, time_s: float
    ) -> dict[str, SweepProgress]:
        network = basis.point.network
        findings = self._batch.poll(network, time_s) or {}
        if (switching := _switching(network)) != self.memory.switching:
            self.memory.switching = switching
            progress = {
                name: SweepProgress(None, each.suspects, 0, each.alarm) for name, each in progress.items()
            }
        for name, finding in findings.items():
            before = progress[name]
            suspects = finding.lowest or before.suspects
            progress[name] = SweepProgress(
                finding, suspects, before.screened + finding.screened, before.alarm
            )
        if self._batch.is_idle:
            self._batch.start(basis.point, basis.growth, {"time_s": time_s, "progress": to_plain(progress)})
        return progress

    def _result(
        self,
        name: str,
        progress: SweepProgress,
        network: Network,
        powers_pu: tuple[ComplexArray, ComplexArray],
        time_s: float,
        is_settled: bool,
    ) -> LiveTransfer:
        finding = progress.finding or BatchResult(time_s, reason="it has not been solved yet")
        flow_mw, alarm = self._defined[name].flow_pu(*powers_pu) * network.base_mva, progress.alarm
        headroom_mw = None if finding.secure_import_mw is None else finding.secure_import_mw - flow_mw
        count = len(self._outages(name, network))
        is_bound = progress.screened < count
        if headroom_mw is not None and is_settled:
            band_mw = alarm * max(HYSTERESIS * abs(flow_mw), 1)
            alarm = headroom_mw < self._settings[name].alarm_below_mw + band_mw or (alarm and is_bound)
        if headroom_mw is not None and is_bound:
            reason = f"the outages solved so far leave a headroom of {headroom_mw:,.0f} MW at most"
            finding, headroom_mw = BatchResult(finding.time_s, reason=reason), None
        return LiveTransfer(
            import_mw=flow_mw,
            secure_import_mw=finding.secure_import_mw,
            headroom_mw=headroom_mw,
            limiting_outage=next(iter(finding.lowest), None),
            limiting_criterion=finding.criterion,
            limiting_element=finding.element,
            alarm=alarm or (headroom_mw is None and finding.criterion is not None),
            reason=finding.reason,
            age_s=time_s - finding.time_s if progress.finding else None,
            outages_solved=min(progress.screened, count),
            outages=count,
        )

    def _outages(self, name: str, network: Network) -> list[Outage]:
        listed = self._listed[name]
        return single_outages(network) if listed is None else listed

    def _solve(self, point: OperatingPoint, _: Growth, details: SavedState) -> dict[str, BatchResult]:
        progress = from_plain(dict[str, SweepProgress], details["progress"])
        return {name: self._find(name, each, point, details["time_s"]) for name, each in progress.items()}

    def _find(self, name: str, progress: SweepProgress, point: OperatingPoint, time_s: float) -> BatchResult:
        outages = self._outages(name, point.network)
        places = progress.screened + np.arange(min(self._per_batch, len(outages)))
        batch = [outages[place] for place in places % (len(outages) or 1)]
        suspects = [outage for outage in progress.suspects if outage != NO_OUTAGE]
        try:
            study = open_transfer(self._solver, point, self._settings[name], give_way=self._give_way)
            ranking = study.worst(batch, KEPT_OUTAGES, suspects=suspects)[:KEPT_OUTAGES]
        except (InputError, NoSolutionError) as error:  # as when the source's last unit has tripped
            return BatchResult(time_s, criterion="no-solution", reason=str(error))
        worst, lowest = ranking[0], tuple(limit.outage for limit in ranking)
        return BatchResult(
            time_s, len(batch), lowest, worst.secure_import_mw, worst.criterion, worst.element, worst.reason
        )


@once_per_network
def _switching(network: Network) -> str:
    """A tap or a shunt that moves changes the limits little, and does not start the list again."""
    return hashlib.sha256(
        network.branches.in_service.tobytes() + network.generators.in_service.tobytes()
    ).hexdigest()
