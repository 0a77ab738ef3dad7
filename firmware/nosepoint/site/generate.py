"""A site for PMUs on chosen buses, in standard names: `BUS n`, `V`, `I LOAD`, `I GEN` and `I BRrow`."""

import json
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import yaml

from nosepoint.grid.cases import BUNDLED_CASES
from nosepoint.grid.network import Network
from nosepoint.site.circuits import circuits_at
from nosepoint.site.loader import LoadedSite, site_from_mapping

ASSUMED_BASE_KV = 100.0  # where the case gives none
_PLAIN_NAME = re.compile(r"[A-Za-z_]([\w ./+-]*[\w.+-])?")


def site_mapping(network: Network, buses: Iterable[int], **sections: object) -> dict[str, Any]:
    """`buses` are bus numbers. `sections` are further keys of the site file, such as `sps`."""
    positions = [network.bus_position(int(number)) for number in buses]
    lacks_base = bool((network.buses.base_kv[positions] <= 0).any())
    return {
        "network": network.name,
        **({"base_kv": ASSUMED_BASE_KV} if lacks_base else {}),
        **sections,
        "pmus": {f"BUS {network.buses.number[bus]}": _pmu_on(network, bus) for bus in positions},
    }


def generate_site(network: Network, buses: Iterable[int], **sections: object) -> LoadedSite:
    return site_from_mapping(site_mapping(network, buses, **sections), network)


def site_yaml(mapping: Mapping[str, Any]) -> str:
    return yaml.dump(dict(mapping), Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=110)


def case_reference(case: str, site_path: Path | None) -> str:
    """How a site file at that place refers to a case that was named on the command line."""
    if case in BUNDLED_CASES:
        return case
    if site_path is None:
        return str(Path(case).resolve())
    return os.path.relpath(Path(case).resolve(), site_path.resolve().parent)


def inline(value: object) -> str:
    """A value as one line of YAML, in which no name can be taken for anything else."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{inline(key)}: {inline(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(inline, value)) + "]"
    if not isinstance(value, str):
        return json.dumps(value).removesuffix(".0")
    if _PLAIN_NAME.fullmatch(value) and value.lower() not in ("true", "false", "null"):
        return value
    return yaml.safe_dump(value, default_style='"', allow_unicode=True, width=2**30).strip()


class _Dumper(yaml.SafeDumper):
    def represent_mapping(self, tag: str, mapping: Any, flow_style: bool | None = None) -> yaml.MappingNode:
        return super().represent_mapping(tag, mapping, flow_style="to" in mapping)


def _pmu_on(network: Network, bus: int) -> dict[str, Any]:
    pmu: dict[str, Any] = {"bus": int(network.buses.number[bus]), "voltage": "V"}
    if network.buses.load_pu[bus] != 0:
        pmu["load"] = "I LOAD"
    if bus in network.generators.bus:
        pmu["generator"] = "I GEN"
    ends = {f"I BR{branch + 1}": keys for branch, keys in circuits_at(network, bus).items()}
    return pmu | {"branches": {name: end if "circuit" in end else end["to"] for name, end in ends.items()}}
