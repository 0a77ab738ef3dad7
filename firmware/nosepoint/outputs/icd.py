"""A GOOSE publisher as an IED capability description, in the SCL of IEC 61850-6 Edition 2.1.

Each stage is the `Tr` of one PTRC. The margin alarm and the test trip are two indications of a GGIO.
"""

import re
from collections.abc import Sequence
from importlib.metadata import version
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from nosepoint.errors import InputError
from nosepoint.outputs.goose import FIRST_REPEAT_S, STEADY_REPEAT_S
from nosepoint.site.outputs import GooseSettings
from nosepoint.site.sps import MAX_STAGES, Stage

_CONTROL_BLOCK = re.compile(
    r"(?P<ied>[A-Za-z]\w{0,60})(?P<device>[^\W_]\w\w)/LLN0\$GO\$(?P<name>[A-Za-z]\w{0,31})"
)
_DATA_SET_NAME = re.compile(r"[A-Za-z]\w{0,31}")
_MEMBERS = [
    *(("PTRC", stage, "Tr", "general") for stage in range(1, MAX_STAGES + 1)),
    ("GGIO", 1, "Ind1", "stVal"),
    ("GGIO", 1, "Ind2", "stVal"),
]
_Attribute = tuple[str, str, str, dict[str, str]]
_STAMPS: list[_Attribute] = [("q", "ST", "Quality", {"qchg": "true"}), ("t", "ST", "Timestamp", {})]
_TEXT = "VisString255"
# By logical node class, each data object and its type.
_NODE_TYPES = {
    "LLN0": {"NamPlt": "LPL", "Beh": "Behaviour", "Health": "Health", "Mod": "Mode"},
    "LPHD": {"PhyNam": "DPL", "PhyHealth": "Health", "Proxy": "SPS"},
    "PTRC": {"Beh": "Behaviour", "Tr": "ACT"},
    "GGIO": {"Beh": "Behaviour", "Ind1": "SPS", "Ind2": "SPS"},
}
# By type, its common data class and each attribute's name, functional constraint, basic type and options.
_OBJECT_TYPES: dict[str, tuple[str, list[_Attribute]]] = {
    "ACT": ("ACT", [("general", "ST", "BOOLEAN", {"dchg": "true"}), *_STAMPS]),
    "SPS": ("SPS", [("stVal", "ST", "BOOLEAN", {"dchg": "true"}), *_STAMPS]),
    "Behaviour": ("ENS", [("stVal", "ST", "Enum", {"type": "BehaviourModeKind", "dchg": "true"}), *_STAMPS]),
    "Health": ("ENS", [("stVal", "ST", "Enum", {"type": "HealthKind", "dchg": "true"}), *_STAMPS]),
    "Mode": (
        "ENC",
        [
            ("stVal", "ST", "Enum", {"type": "BehaviourModeKind", "dchg": "true"}),
            *_STAMPS,
            ("ctlModel", "CF", "Enum", {"type": "CtlModelKind", "dchg": "true"}),
        ],
    ),
    "LPL": (
        "LPL",
        [*((name, "DC", _TEXT, {}) for name in ("vendor", "swRev", "configRev")), ("ldNs", "EX", _TEXT, {})],
    ),
    "DPL": ("DPL", [("vendor", "DC", _TEXT, {})]),
}
_VALUES = {"ctlModel": "status-only", "vendor": "Nosepoint", "ldNs": "IEC 61850-7-4:2007B"}
_ENUMERATIONS = {
    "BehaviourModeKind": {1: "on", 2: "blocked", 3: "test", 4: "test/blocked", 5: "off"},
    "HealthKind": {1: "Ok", 2: "Warning", 3: "Alarm"},
    "CtlModelKind": {0: "status-only"},
}


def icd(publisher: GooseSettings, stages: Sequence[Stage]) -> bytes:
    """The last three characters of the logical device's name are its instance, and the rest name the IED."""
    names = _CONTROL_BLOCK.fullmatch(publisher.control_block)
    if names is None:
        raise InputError(
            f"SCL cannot describe the control block {publisher.control_block}. Name it like "
            "NosepointSPS/LLN0$GO$Trip, with letters, digits and underscores."
        )
    prefix = f"{names['ied']}{names['device']}/LLN0$"
    data_set = publisher.data_set.removeprefix(prefix)
    if not publisher.data_set.startswith(prefix) or not _DATA_SET_NAME.fullmatch(data_set):
        raise InputError(f"The data set must be in the control block's node. Name it like {prefix}Trip.")

    scl = Element("SCL", xmlns="http://www.iec.ch/61850/2003/SCL", version="2007", revision="B", release="4")
    _add(scl, "Header", id=names["ied"], toolID="Nosepoint", nameStructure="IEDName")
    _describe_address(scl, publisher, names)
    ied = _add(scl, "IED", name=names["ied"], manufacturer="Nosepoint", configVersion=version("nosepoint"))
    ied.attrib |= {"originalSclVersion": "2007", "originalSclRevision": "B", "originalSclRelease": "4"}
    services = _add(ied, "Services", nameLength=64)
    _add(services, "GSESettings", cbName="Fix", datSet="Fix", appID="Fix")
    _add(services, "GOOSE", max=1)
    server = _add(_add(ied, "AccessPoint", name="P1"), "Server")
    _add(server, "Authentication")
    device = _add(server, "LDevice", inst=names["device"])
    node = _add(device, "LN0", lnClass="LLN0", inst="", lnType="Nosepoint_LLN0")
    members = _add(node, "DataSet", name=data_set)
    for node_class, instance, data_object, value in _MEMBERS:
        for attribute in (value, "q"):
            reference = {
                "lnClass": node_class,
                "lnInst": instance,
                "doName": data_object,
                "daName": attribute,
            }
            _add(members, "FCDA", ldInst=names["device"], fc="ST", **reference)
    control = {"datSet": data_set, "confRev": publisher.revision, "appID": publisher.goose_id}
    _add(node, "GSEControl", name=names["name"], type="GOOSE", **control)
    _describe_nodes(device, stages)
    _describe_types(_add(scl, "DataTypeTemplates"))
    indent(scl)
    return bytes(tostring(scl, "utf-8", xml_declaration=True)) + b"\n"


def _add(parent: Element, tag: str, text: object = None, **attributes: object) -> Element:
    element = SubElement(parent, tag, {name: str(value) for name, value in attributes.items()})
    element.text = None if text is None else str(text)
    return element


def _describe_address(scl: Element, publisher: GooseSettings, names: re.Match[str]) -> None:
    network = _add(_add(scl, "Communication"), "SubNetwork", name="StationBus", type="8-MMS")
    access_point = _add(network, "ConnectedAP", iedName=names["ied"], apName="P1")
    goose = _add(access_point, "GSE", ldInst=names["device"], cbName=names["name"])
    address = _add(goose, "Address")
    _add(address, "P", publisher.destination.upper().replace(":", "-"), type="MAC-Address")
    _add(address, "P", f"{publisher.app_id:04X}", type="APPID")
    _add(address, "P", f"{publisher.vlan:03X}", type="VLAN-ID")
    _add(address, "P", publisher.priority, type="VLAN-PRIORITY")
    _add(goose, "MinTime", round(1000 * FIRST_REPEAT_S), unit="s", multiplier="m")
    _add(goose, "MaxTime", round(1000 * STEADY_REPEAT_S), unit="s", multiplier="m")


def _describe_nodes(device: Element, stages: Sequence[Stage]) -> None:
    _add(device, "LN", lnClass="LPHD", inst=1, lnType="Nosepoint_LPHD")
    for number in range(1, MAX_STAGES + 1):
        name = stages[number - 1].name if number <= len(stages) else "not in use"
        text = "".join(filter(str.isprintable, f"Stage {number}: {name}" if name else f"Stage {number}"))
        _add(device, "LN", lnClass="PTRC", inst=number, lnType="Nosepoint_PTRC", desc=text)
    indications = _add(device, "LN", lnClass="GGIO", inst=1, lnType="Nosepoint_GGIO")
    _add(indications, "DOI", name="Ind1", desc="Margin alarm")
    _add(indications, "DOI", name="Ind2", desc="Test trip")


def _describe_types(templates: Element) -> None:
    for node_class, objects in _NODE_TYPES.items():
        node_type = _add(templates, "LNodeType", id=f"Nosepoint_{node_class}", lnClass=node_class)
        for name, kind in objects.items():
            _add(node_type, "DO", name=name, type=f"Nosepoint_{kind}")
    for kind, (data_class, attributes) in _OBJECT_TYPES.items():
        object_type = _add(templates, "DOType", id=f"Nosepoint_{kind}", cdc=data_class)
        for name, constraint, basic_type, options in attributes:
            attribute = _add(object_type, "DA", name=name, fc=constraint, bType=basic_type, **options)
            if name in _VALUES:
                _add(attribute, "Val", _VALUES[name])
    for kind, values in _ENUMERATIONS.items():
        enumeration = _add(templates, "EnumType", id=kind)
        for order, text in values.items():
            _add(enumeration, "EnumVal", text, ord=order)
