"""All that is worked out for a frame once its decision has gone to the outputs."""

from contextlib import suppress
from dataclasses import replace

from nosepoint.errors import NoSolutionError
from nosepoint.estimation.state import State
from nosepoint.measurements.records import Measurements
from nosepoint.methods.indicators import Indicators, IndicatorTracker
from nosepoint.saved import Stateful
from nosepoint.site.loader import LoadedSite
from nosepoint.stability.extrapolation import Extrapolator
from nosepoint.stability.results import Assessment
from nosepoint.stability.solver import MarginSolver
from nosepoint.stability.thevenin import TheveninReducer
from nosepoint_kernels import Backend


class Advisor(Stateful):
    def __init__(self, site: LoadedSite, backend: Backend, solver: MarginSolver | None) -> None:
        settings, network = site.settings, site.network
        self._indicators = IndicatorTracker(
            site.channels, network, backend, settings.methods, settings.corridors
        )
        self._reducer = TheveninReducer(network, backend, solver) if network and solver else None
        self._extrapolator = Extrapolator(solver, network) if network and solver else None

    def parts(self) -> dict[str, Stateful | None]:
        return {"indicators": self._indicators, "extrapolator": self._extrapolator}

    def advise(
        self, measurements: Measurements, state: State | None, assessment: Assessment | None
    ) -> tuple[Assessment | None, Indicators]:
        if assessment and (basis := assessment.basis) and self._reducer and self._extrapolator:
            assessment = replace(
                assessment, lambda_extrapolated=self._extrapolator.update(basis.point, basis.growth)
            )
            with suppress(NoSolutionError):
                assessment = replace(assessment, thevenin=self._reducer.reduce(basis.point))
        return assessment, self._indicators.update(measurements, state, assessment)
