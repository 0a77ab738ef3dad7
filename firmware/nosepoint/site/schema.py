"""The whole site file. Each section is defined beside this module."""

from pydantic import Field

from nosepoint.site.console import ConsoleSettings
from nosepoint.site.estimation import BaseCaseSettings, EstimationSettings
from nosepoint.site.journal import JournalSettings
from nosepoint.site.margin import ContingencySettings, MarginSettings
from nosepoint.site.methods import CorridorSettings, MethodSettings
from nosepoint.site.outputs import OutputSettings
from nosepoint.site.pair import PairSettings
from nosepoint.site.pmus import BaseKv, Impedance, Name, PmuSettings
from nosepoint.site.scada import ScadaSettings
from nosepoint.site.section import Section
from nosepoint.site.sps import SpsSettings
from nosepoint.site.streams import ConcentratorSettings, OutputStreamSettings, StreamList
from nosepoint.site.transfers import LiveTransferSettings


class Site(Section):
    network: str | None = Field(default=None, min_length=1, max_length=1024)
    """A bundled case's name, or a case file. Without one the site only alarms."""
    machines: str | None = Field(default=None, min_length=1, max_length=1024)
    """The machines' table, or a PSS/E `.dyr`, for the long-term margin."""
    tap_changers: str | None = Field(default=None, min_length=1, max_length=1024)
    """The tap changers' table, for the long-term margin."""
    # Left out of dumps, which hold what it resolved to.
    board: str | None = Field(default=None, min_length=1, max_length=1024, exclude=True)
    """A board profile's file."""
    base_kv: BaseKv | None = None
    """The line-to-line base of every PMU bus to which the case gives none."""
    impedances: dict[int, Impedance] = {}
    """Corrections to the case, by the row of its branch table."""
    streams: StreamList = []
    """The live C37.118 inputs."""
    concentrator: ConcentratorSettings = ConcentratorSettings()
    """Their alignment in time."""
    pmus: dict[Name, PmuSettings] = Field(min_length=1)
    """What each station measures, by its name in the data."""
    estimation: EstimationSettings = EstimationSettings()
    """The state estimator."""
    base_cases: BaseCaseSettings | None = None
    """The control centre's solved cases."""
    margin: MarginSettings = MarginSettings()
    """Load growth and reactive limits."""
    contingencies: ContingencySettings = ContingencySettings()
    """The live outage sweep."""
    transfers: dict[Name, LiveTransferSettings] = Field(default={}, max_length=32)
    """Flows to watch against their secure limits, by name."""
    methods: MethodSettings = MethodSettings()
    """The published indices and model-free estimates."""
    corridors: dict[str, CorridorSettings] = {}
    """Corridors with PMUs at both ends, by name."""
    sps: SpsSettings = SpsSettings()
    """The protection scheme."""
    outputs: OutputSettings = OutputSettings()
    """What carries a trip."""
    output_stream: OutputStreamSettings | None = None
    """A C37.118 stream of the aligned data and the margins."""
    scada: ScadaSettings = ScadaSettings()
    """The DNP3 and IEC 60870-5-104 outstations."""
    pair: PairSettings | None = None
    """The other appliance of a redundant pair."""
    journal: JournalSettings = JournalSettings()
    """History, events and recordings."""
    console: ConsoleSettings = ConsoleSettings()
    """The web console."""
