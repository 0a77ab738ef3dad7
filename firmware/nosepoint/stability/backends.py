"""Choosing where the kernels run."""

from nosepoint.errors import InputError, NoSolutionError
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import stored_point
from nosepoint.grid.outage import single_outages
from nosepoint.stability.contingencies import OutageStudy
from nosepoint.stability.solver import MarginSolver
from nosepoint_kernels import Backend, BackendUnavailableError, load_backend
from nosepoint_kernels.loading import cpu_backend as cpu_backend
from nosepoint_kernels.race import Timing
from nosepoint_kernels.routing import RoutedPlan


def choose_backend(name: str = "auto") -> Backend:
    """`auto` gives a GPU only what it has been timed to do faster. Any other name is never switched."""
    try:
        return load_backend(name)
    except BackendUnavailableError as error:
        raise InputError(f"The {name} back end is unavailable: {error}") from None


def time_on_site(solver: MarginSolver, network: Network) -> list[Timing]:
    """Where there is a GPU: each kind of work on it and on one core. With `auto`, the faster then gets it."""
    if not isinstance(solver.plan, RoutedPlan):
        return []
    try:
        return OutageStudy(solver, stored_point(network)).race(single_outages(network), cores=1)
    except NoSolutionError:
        return []
