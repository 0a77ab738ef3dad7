"""A site file, checked against its network."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from nosepoint.errors import InputError
from nosepoint.grid.cases import BUNDLED_CASES, case_in, load_case
from nosepoint.grid.control_files import with_controls
from nosepoint.grid.network import Network
from nosepoint.site.board import Board, on_board, read_board
from nosepoint.site.channels import Channels
from nosepoint.site.margin import check_contingencies, check_margin
from nosepoint.site.method_channels import check_method_channels
from nosepoint.site.schema import Site
from nosepoint.site.section import suggest
from nosepoint.site.settings_file import SettingsFile
from nosepoint.site.sps import check_sps
from nosepoint.site.transfers import with_files_read
from nosepoint.site.wiring import Wiring, resolve_wiring
from nosepoint.textfiles import path_in

_CONTROL_KEYS = ("machines", "tap_changers")


@dataclass(frozen=True, eq=False)
class LoadedSite:
    settings: Site
    network: Network | None
    path: Path | None  # None when the site came from no file
    wiring: Wiring
    file: SettingsFile  # `file.error(keys, message)` names the line of any setting
    board: Board = field(default_factory=Board)

    @property
    def notes(self) -> tuple[str, ...]:
        """What the readers of its network ignored or assumed."""
        return self.network.notes if self.network else ()

    @property
    def channels(self) -> Channels:
        return self.wiring.channels


def load_site(path: str | Path) -> LoadedSite:
    return _load(SettingsFile.read(Path(path)), None, Path(path))


def site_from_mapping(
    values: Mapping[str, object], network: Network | None = None, path: Path | None = None
) -> LoadedSite:
    """A network in hand takes the place of the one that the mapping names, and of its controls' files."""
    return _load(SettingsFile.of_mapping(values, str(path or "the site")), network, path)


def _load(file: SettingsFile, network: Network | None, path: Path | None) -> LoadedSite:
    settings, board = file.validate(Site), Board()
    folder = path.parent if path else Path()
    if settings.board is not None:
        board = read_board(settings.board, folder, file)
        settings = on_board(settings, board, file)
    if network is None and settings.network is not None:
        network = _open_network(settings.network, folder, file)
        for key in _CONTROL_KEYS:
            if name := getattr(settings, key):
                with file.blaming([key]):
                    network = with_controls(network, **{key: path_in(folder, name)})
    if network is None:
        _refuse_what_needs_a_network(settings, file)
    else:
        check_margin(settings.margin, network, file)
        check_contingencies(settings.contingencies, network, file)
        check_sps(settings.sps, network, file)
        settings = _with_transfers_numbered(settings, network, folder, file)
        network = _with_impedances(network, settings, file) if settings.impedances else network
    wiring = resolve_wiring(settings, network, file)
    check_method_channels(settings, wiring, file)
    return LoadedSite(settings, network, path, wiring, file, board)


def _open_network(name: str, folder: Path, file: SettingsFile) -> Network:
    case = case_in(folder, name)
    with file.blaming(["network"]):
        if isinstance(case, Path) and not case.exists():
            hint = "" if case.suffix else f" {suggest(name, BUNDLED_CASES, 'bundled cases')}"
            raise InputError(f"{case} does not exist. A path starts at the site file's folder.{hint}")
        return load_case(case)


def _refuse_what_needs_a_network(settings: Site, file: SettingsFile) -> None:
    if settings.sps.mode != "shadow":
        problem = "a site with no network can only alarm. Use 'shadow', or add 'network: ...'."
        raise file.error(["sps", "mode"], problem)
    if settings.impedances:
        raise file.error(["impedances"], "there is no network to correct. Add 'network: ...'.")
    for key in (*_CONTROL_KEYS, "base_cases", "transfers"):
        if getattr(settings, key):
            raise file.error([key], "there is no network for these to belong to. Add 'network: ...'.")


def _with_transfers_numbered(settings: Site, network: Network, folder: Path, file: SettingsFile) -> Site:
    """So that the journal's copy of the settings needs no other file."""
    transfers = {}
    for name, given in settings.transfers.items():
        with file.blaming(["transfers", name]):
            transfers[name] = with_files_read(given, network, folder)
    return settings.model_copy(update={"transfers": transfers})


def _with_impedances(network: Network, settings: Site, file: SettingsFile) -> Network:
    impedance, charging = network.branches.impedance_pu.copy(), network.branches.charging_pu.copy()
    for row, given in settings.impedances.items():
        keys = ["impedances", str(row)]
        if not 1 <= row <= len(impedance):
            raise file.error(keys, f"the branches of {network.name} are rows 1 to {len(impedance)}.")
        if given.r_pu is not None:
            impedance.real[row - 1] = given.r_pu
        if given.x_pu is not None:
            impedance.imag[row - 1] = given.x_pu
        if given.b_pu is not None:
            charging[row - 1] = given.b_pu
        if abs(impedance[row - 1]) < 1e-9:
            raise file.error(keys, "a branch needs an impedance. Give x_pu a small value, such as 0.0001.")
    return replace(network, branches=replace(network.branches, impedance_pu=impedance, charging_pu=charging))
