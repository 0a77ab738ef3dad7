"""Opens a scenario, and checks every bus, row and channel that it names against its network."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from nosepoint.errors import InputError
from nosepoint.grid.cases import BUNDLED_CASES, load_case
from nosepoint.grid.control_files import with_controls
from nosepoint.grid.network import Network
from nosepoint.grid.plants import plants_of
from nosepoint.simulation import events
from nosepoint.simulation.controls import controlled_rows
from nosepoint.simulation.failures import Failure
from nosepoint.simulation.playback import Simulation
from nosepoint.simulation.pmus import channels_on
from nosepoint.simulation.scenario import Scenario
from nosepoint.site.channels import Channels
from nosepoint.site.settings_file import SettingsFile
from nosepoint.stability.solver import MarginSolver
from nosepoint.textfiles import path_in
from nosepoint_kernels import Backend


@dataclass(frozen=True, eq=False)
class LoadedScenario:
    scenario: Scenario
    network: Network

    def start(self, backend: Backend) -> Simulation:
        solver = MarginSolver(self.network, backend, q_limits=self.scenario.q_limits)
        return Simulation(self.scenario, self.network, solver)


def load_scenario(path: Path) -> LoadedScenario:
    """The paths of the case and its controls come back absolute."""
    file = SettingsFile.read(path)
    scenario = file.validate(Scenario)
    names = scenario.control_files | (
        {} if scenario.network in BUNDLED_CASES else {"network": scenario.network}
    )
    scenario = scenario.model_copy(
        update={key: str(path_in(path.parent.absolute(), name)) for key, name in names.items()}
    )
    with file.blaming(["network"]):
        network = load_case(scenario.network)
    return _checked(file, scenario, network)


def scenario_from_mapping(values: Mapping[str, object], network: Network) -> LoadedScenario:
    file = SettingsFile.of_mapping({"network": network.name, **values}, "scenario")
    return _checked(file, file.validate(Scenario), network)


def _checked(file: SettingsFile, scenario: Scenario, network: Network) -> LoadedScenario:
    for key, name in scenario.control_files.items():
        with file.blaming([key]):
            network = with_controls(network, **{key: name})
    with file.blaming(["pmus", "buses"]):
        channels = channels_on(network, events.bus_numbers(network, scenario.pmus.buses))
    for place, settings in enumerate(scenario.tap_groups):
        with file.blaming(["tap_changers", place]):
            controlled_rows(settings, network)
    for stage, response in scenario.on_trip.items():
        with file.blaming(["on_trip", str(stage)]):
            events.chosen_buses(network, response.buses)
            events.units_outage(response.trip_generators, network)
    for place, event in enumerate(scenario.events):
        with file.blaming(["events", place]):
            if event.what.at_s >= scenario.duration_s:
                raise InputError("it starts after the scenario has ended. Lower at_s, or raise duration_s.")
            _check_event(event.what, network, channels)
    return LoadedScenario(scenario, network)


def _check_event(event: events.Timed, network: Network, channels: Channels) -> None:
    match event:
        case events.PmuFailure():
            Failure(event, network, channels)
        case events.Fault() | events.ShuntSwitching():
            network.bus_position(event.bus)
        case events.OutageEvent():
            event.outage(network)
        case events.Swing():
            for number in event.buses:
                if not plants_of(network).present[network.bus_position(number)]:
                    raise InputError(f"bus {number} has no generator to swing. Name generator buses.")
        case events.LoadChange() | events.DelayedRecovery():
            loaded = network.buses.load_pu[events.chosen_buses(network, event.buses)].any()
            if not loaded and not (isinstance(event, events.LoadChange) and (event.mw or event.mvar)):
                raise InputError("none of these buses has a load, so nothing would happen. Name load buses.")
