"""libiec61850 subscribes as the ICD file tells it to, across a veth pair. Needs a new network namespace."""

import json
import sys
import time
from contextlib import closing
from xml.etree import ElementTree

from pyiec61850 import pyiec61850 as lib

from nosepoint.outputs.goose import GooseOutput
from nosepoint.outputs.signals import Signals
from nosepoint.site.loader import load_site
from tests.outputs.goose_on_veth import ip
from tests.outputs.support import signals
from tools.waiting import wait_until

QUALITY_FLAGS = {"invalid": lib.QUALITY_VALIDITY_INVALID, "test": lib.QUALITY_TEST}


class Subscriber:
    def __init__(self, icd_path):
        scl = ElementTree.parse(icd_path)
        node = f"{scl.find('.//{*}IED').get('name')}{scl.find('.//{*}LDevice').get('inst')}/LLN0"
        control = scl.find(".//{*}GSEControl").attrib
        self.expected = [f"{node}${control['datSet']}", control["appID"], int(control["confRev"])]
        self.members = [
            "{lnClass}{lnInst}.{doName}.{daName}".format(**member.attrib)
            for member in scl.iterfind(".//{*}FCDA")
        ]
        self._subscriber = lib.GooseSubscriber_create(f"{node}$GO${control['name']}", None)
        lib.GooseSubscriber_setAppId(self._subscriber, int(scl.find(".//{*}P[@type='APPID']").text, 16))
        self._receiver = lib.GooseReceiver_create()
        lib.GooseReceiver_setInterfaceId(self._receiver, "far")
        lib.GooseReceiver_addSubscriber(self._receiver, self._subscriber)
        lib.GooseReceiver_startThreadless(self._receiver).disown()  # the receiver owns its socket

    def state(self, number):
        subscriber = self._subscriber
        lib.GooseReceiver_tick(self._receiver)
        if lib.GooseSubscriber_getStNum(subscriber) != number:
            return None
        values = lib.GooseSubscriber_getDataSetValues(subscriber)
        assert lib.MmsValue_getArraySize(values) == len(self.members)
        named = {name: lib.MmsValue_getElement(values, place) for place, name in enumerate(self.members)}
        qualities = {lib.Quality_fromMmsValue(value) for name, value in named.items() if name.endswith(".q")}
        (quality,) = qualities
        header = [lib.GooseSubscriber_getDataSet, lib.GooseSubscriber_getGoId, lib.GooseSubscriber_getConfRev]
        assert [get(subscriber) for get in header] == self.expected
        assert lib.GooseSubscriber_getParseError(subscriber) == 0
        return {
            "set": [name for name, v in named.items() if name[-2:] != ".q" and lib.MmsValue_getBoolean(v)],
            "quality": [name for name, flag in QUALITY_FLAGS.items() if quality & flag],
            "simulated": lib.GooseSubscriber_isTest(subscriber),
        }


def main(site_path, icd_path):
    ip("link add name near type veth peer name far")
    ip("link set dev near up")
    ip("link set dev far up")
    subscriber, seen = Subscriber(icd_path), []
    with closing(GooseOutput(load_site(site_path).settings.outputs.goose[0])) as output:
        shown = [signals(), signals(2, 16, alarm=True), Signals(armed=True), signals(2, armed=False)]
        for number, each in enumerate(shown, 1):

            def heard(number=number, each=each):
                output.drive(each, time.monotonic())
                return subscriber.state(number)

            seen.append(wait_until(heard))
    print(json.dumps(seen))


if __name__ == "__main__":
    main(*sys.argv[1:])
