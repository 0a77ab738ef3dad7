"""The state estimator: measurements in, an operating point out, frame after frame."""

import numpy as np

from nosepoint.arrays import SavedState
from nosepoint.errors import NoSolutionError
from nosepoint.estimation.circuit import Wiring
from nosepoint.estimation.reading import Reading, read_point
from nosepoint.estimation.regulation import Regulation
from nosepoint.estimation.state import NO_STATE, State
from nosepoint.estimation.tracker import Tracker
from nosepoint.estimation.uncertainty import Uncertainty
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import Sensitivity
from nosepoint.measurements.records import Measurements
from nosepoint.site.channels import Channels
from nosepoint.site.estimation import EstimationSettings
from nosepoint_kernels import Backend


class Estimator:
    def __init__(
        self, network: Network, channels: Channels, settings: EstimationSettings, backend: Backend
    ) -> None:
        self._tracker = Tracker(Wiring(network, channels, settings, backend))
        self._regulation = Regulation(network)
        self._uncertainty = Uncertainty()
        self._reading: Reading | None = None

    def estimate(self, measurements: Measurements) -> State:
        """Points share one `Network` object until the topology, a tap or a shunt changes."""
        last = self._tracker.fit
        try:
            fit, frame = self._tracker.track(measurements)
        except NoSolutionError as error:
            return State(measurements.time_s, None, str(error), distrust_reasons=(NO_STATE,))
        if last is None or fit.linearisation is not last.linearisation:
            self._uncertainty.expire()
        tracker = self._tracker
        self._reading = read_point(fit, self._regulation, tracker.tolerance.soft_spread, not tracker.jumped)
        problem, point = fit.problem, self._reading.point
        load = np.abs(point.load_pu.real)
        on_live_bus = problem.circuit.energised[measurements.channels.bus]
        rejected = (problem.dropped | frame.implausible) & on_live_bus
        return State(
            time_s=measurements.time_s,
            point=point,
            unobserved_buses=problem.unobserved_numbers,
            model_share=float(load.sum(where=problem.load_from_model) / max(load.sum(), 1e-9)),
            dropped_channels=tuple(np.flatnonzero(rejected).tolist()),
            changes=problem.changes,
            outages=problem.circuit.topology.outages,
            noise_percent=100 * tracker.tolerance.shown_noise,
        )

    def margin_uncertainty(self, sensitivity: Sensitivity) -> float:
        """Half the 95 % interval, in points of margin, for the last point that `estimate` gave."""
        if self._reading is None:
            raise NoSolutionError("there is no state estimate yet")
        tolerance = self._tracker.tolerance
        return self._uncertainty.percent(self._reading, sensitivity, tolerance.noise, tolerance.soft_spread)

    def save(self) -> SavedState:
        return {
            "tracker": self._tracker.save(),
            "regulation": self._regulation.save(),
            "uncertainty": self._uncertainty.save(),
        }

    def restore(self, saved: SavedState) -> None:
        self._tracker.restore(saved["tracker"])
        self._regulation.restore(saved["regulation"])
        self._uncertainty.restore(saved["uncertainty"])
        self._reading = None
