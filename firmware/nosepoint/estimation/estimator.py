"""The state estimator: measurements in, an operating point out, frame after frame."""

import numpy as np

from nosepoint.errors import NoSolutionError
from nosepoint.estimation.circuit import SiteModel
from nosepoint.estimation.measurement_model import MeasurementModel
from nosepoint.estimation.pseudo_measurements import SETPOINT_SIGMA_PU, Deviations
from nosepoint.estimation.reading import Reading, read_point
from nosepoint.estimation.regulation import Regulation
from nosepoint.estimation.state import NO_STATE, POOR_FIT, SEARCHING, State
from nosepoint.estimation.tracker import Tracker
from nosepoint.estimation.uncertainty import Interval, Uncertainty
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import Sensitivity
from nosepoint.measurements.records import Measurements
from nosepoint.saved import Stateful
from nosepoint.site.channels import Channels
from nosepoint.site.estimation import EstimationSettings
from nosepoint_kernels import Backend

_WORST_FIRM_MISFIT = 16.0


class Estimator(Stateful):
    def __init__(
        self, network: Network, channels: Channels, settings: EstimationSettings, backend: Backend
    ) -> None:
        site = SiteModel(MeasurementModel(network, channels, backend), settings, network, network)
        deviations = Deviations(
            settings.load_deviation_percent / 100,
            settings.generation_deviation_percent / 100,
            SETPOINT_SIGMA_PU,
            0.003,
        )
        self._tracker = Tracker(site, deviations)
        self._regulation = Regulation(network)
        self._uncertainty = Uncertainty()
        self._reading: Reading | None = None

    def parts(self) -> dict[str, Stateful | None]:
        return {"tracker": self._tracker, "regulation": self._regulation, "uncertainty": self._uncertainty}

    def estimate(self, measurements: Measurements) -> State:
        """Points share one `Network` object until the topology, a tap, a shunt or the calibration changes."""
        tracker, last = self._tracker, self._tracker.fit
        try:
            fit, readings = tracker.track(measurements)
        except NoSolutionError as error:
            self._uncertainty.next_frame(is_same_factorisation=False)
            return State(measurements.time_s, None, str(error), distrust_reasons=(NO_STATE,))
        self._uncertainty.next_frame(
            last is not None and fit.linearisation is last.linearisation, tracker.memory.unwatched_frames > 0
        )
        soft_spread = max(1, tracker.memory.soft_misfit) ** 0.5
        self._reading = read_point(fit, self._regulation, soft_spread, not tracker.jumped)
        problem, point = fit.problem, self._reading.point
        load = np.abs(point.load_pu.real)
        on_live_bus = problem.circuit.energised[measurements.channels.bus]
        rejected = (problem.assumed.dropped | readings.implausible) & on_live_bus
        scale = (problem.assumed.errors.channel / tracker.calibration.tolerated.channel) ** 2
        doubts = {
            SEARCHING: tracker.is_searching,
            POOR_FIT: tracker.memory.firm_misfit * scale > _WORST_FIRM_MISFIT,
        }
        return State(
            time_s=measurements.time_s,
            point=point,
            unobserved_buses=problem.unobserved_numbers,
            model_share=float(load.sum(where=problem.load_from_model) / max(load.sum(), 1e-9)),
            dropped_channels=tuple(np.flatnonzero(rejected).tolist()),
            changes=problem.changes,
            outages=problem.circuit.outages,
            distrust_reasons=tuple(reason for reason, holds in doubts.items() if holds),
            noise_percent=100 * tracker.calibration.errors.noise,
        )

    def margin_uncertainty(self, sensitivity: Sensitivity) -> float:
        """Half the 95 % interval, in points of margin, for the last point that `estimate` gave."""
        return self.interval(sensitivity).percent

    def interval(self, sensitivity: Sensitivity) -> Interval:
        if self._reading is None:
            raise NoSolutionError("there is no state estimate yet")
        tracker, assumed = self._tracker, self._reading.fit.problem.assumed
        firm_misfit = max(
            tracker.memory.firm_misfit, (tracker.calibration.errors.channel / assumed.errors.channel) ** 2
        )
        return self._uncertainty.interval(
            self._reading, sensitivity, firm_misfit, max(1, tracker.memory.soft_misfit)
        )
