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
    machines: str | None = Field(default=None, min_length=1, max_length=1024)
    tap_changers: str | None = Field(default=None, min_length=1, max_length=1024)
    # Left out of dumps, which hold what it resolved to.
    board: str | None = Field(default=None, min_length=1, max_length=1024, exclude=True)
    base_kv: BaseKv | None = None  # for the buses to which the case gives none
    impedances: dict[int, Impedance] = {}  # by row of the case's branch table
    streams: StreamList = []
    concentrator: ConcentratorSettings = ConcentratorSettings()
    pmus: dict[Name, PmuSettings] = Field(min_length=1)
    estimation: EstimationSettings = EstimationSettings()
    base_cases: BaseCaseSettings | None = None
    margin: MarginSettings = MarginSettings()
    contingencies: ContingencySettings = ContingencySettings()
    transfers: dict[Name, LiveTransferSettings] = Field(default={}, max_length=32)
    methods: MethodSettings = MethodSettings()
    corridors: dict[str, CorridorSettings] = {}
    sps: SpsSettings = SpsSettings()
    outputs: OutputSettings = OutputSettings()
    output_stream: OutputStreamSettings | None = None
    scada: ScadaSettings = ScadaSettings()
    pair: PairSettings | None = None
    journal: JournalSettings = JournalSettings()
    console: ConsoleSettings = ConsoleSettings()
