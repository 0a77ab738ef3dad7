import json
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from tests.namespaces import UNSHARE_NET, require_network_namespaces

PUBLISHER = {
    "interface": "near",
    "destination": "01:0c:cd:01:01:2a",
    "app_id": 0x12AB,
    "vlan": 300,
    "control_block": "North_RAS/LLN0$GO$Shed",
    "data_set": "North_RAS/LLN0$Stages",
    "goose_id": "North <&> 1",
    "revision": 7,
}


@pytest.fixture
def write_site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(*publishers):
        site = {
            "network": "case9",
            "pmus": {"A": {"bus": 5, "voltage": "V"}},
            "sps": {"stages": [{"name": 'Mill "East" <7>'}]},
            "outputs": {"goose": list(publishers)},
        }
        (tmp_path / "north.yaml").write_text(json.dumps(site))
        return tmp_path / "north.yaml"

    return write


def test_libiec61850_subscribes_by_the_icd_file_and_finds_each_value_under_its_name(
    write_site, nosepoint, pytestconfig
):
    pytest.importorskip("pyiec61850")
    require_network_namespaces()
    site = write_site(PUBLISHER)
    assert nosepoint("icd", site, "--json").json == {"files": ["north.icd"]}
    command = [*UNSHARE_NET, sys.executable, "-m", "tests.outputs.goose_subscriber", site]
    printed = subprocess.check_output([*command, site.with_suffix(".icd")], cwd=pytestconfig.rootpath)
    tripping = ["PTRC2.Tr.general", "PTRC16.Tr.general", "GGIO1.Ind1.stVal"]
    assert json.loads(printed) == [
        {"set": [], "quality": [], "simulated": False},
        {"set": tripping, "quality": [], "simulated": False},
        {"set": [], "quality": ["invalid"], "simulated": False},
        {"set": ["GGIO1.Ind2.stVal"], "quality": ["test"], "simulated": False},
    ]


def test_every_member_has_a_type_and_the_address_is_in_the_notation_of_scl(write_site, nosepoint):
    nosepoint("icd", write_site(PUBLISHER, {"interface": "eth1"}))
    scl = ElementTree.parse("north.icd")
    assert [each.text for each in scl.iterfind(".//{*}P")] == ["01-0C-CD-01-01-2A", "12AB", "12C", "4"]
    assert scl.find(".//{*}LN[@lnClass='PTRC']").get("desc") == 'Stage 1: Mill "East" <7>'

    def basic_type(member):
        node = scl.find(".//{{*}}LN[@lnClass='{lnClass}'][@inst='{lnInst}']".format(**member))
        data = scl.find(f".//{{*}}LNodeType[@id='{node.get('lnType')}']/*[@name='{member['doName']}']")
        return scl.find(f".//{{*}}DOType[@id='{data.get('type')}']/*[@name='{member['daName']}']").get(
            "bType"
        )

    assert [basic_type(each.attrib) for each in scl.iterfind(".//{*}FCDA")] == ["BOOLEAN", "Quality"] * 18
    assert ElementTree.parse("north-2.icd").find(".//{*}IED").get("name") == "Nosepoint"
    assert "exists already" in nosepoint("icd", "north.yaml").err


@pytest.mark.parametrize(
    ("publishers", "complaint"),
    [
        ([], "no GOOSE publisher"),
        ([PUBLISHER | {"control_block": "trip"}], "SCL cannot describe the control block trip"),
        ([PUBLISHER | {"data_set": "Stages"}], "Name it like North_RAS/LLN0$Trip"),
    ],
)
def test_what_scl_cannot_describe_is_refused(write_site, nosepoint, publishers, complaint):
    refused = nosepoint("icd", write_site(*publishers))
    assert (refused.status, complaint in refused.err) == (2, True)
