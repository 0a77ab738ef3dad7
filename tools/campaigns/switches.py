"""Switches one part of the trip logic off, to show what it is there for."""

from dataclasses import replace
from unittest.mock import patch

from nosepoint.measurements.disturbance import Condition
from nosepoint.protection import blocking, scheme
from nosepoint.protection.logic import TripLogic


def _returning(part, value):
    return patch.object(part, "update", lambda *_: value)


def _with_inputs(**fixed):
    step = TripLogic.step
    return patch.object(
        TripLogic, "step", lambda logic, given, choose: step(logic, replace(given, **fixed), choose)
    )


def _without_restraint(words):
    step = TripLogic.step

    def unrestrained(logic, given, choose):
        return step(
            logic, replace(given, restraint=None) if words in (given.restraint or "") else given, choose
        )

    return patch.object(TripLogic, "step", unrestrained)


def _without_block(condition):
    others = {key: block for key, block in blocking._BY_CONDITION.items() if key is not condition}
    return patch.dict(blocking._BY_CONDITION, others, clear=True)


SWITCHES = {
    "deficit": lambda: _with_inputs(restraint="it is switched off"),
    "imminent": lambda: _with_inputs(falling_per_s=0.0),
    "backstop": lambda: _returning(scheme.Backstop, False),
    "confirmation": lambda: patch.object(scheme.Confirmation, "seek", lambda *_: (("nothing",), "")),
    "voting": lambda: patch.object(scheme.Voting, "agrees", lambda *_: True),
    "fidvr": lambda: _returning(scheme.FidvrRestraint, False),
    "restoration": lambda: _returning(scheme.Restoration, False),
    "first-swing": lambda: _without_restraint("swing"),
    "fault-block": lambda: _without_block(Condition.FAULT),
    "recovery-block": lambda: _without_block(Condition.RECOVERY),
    "swing-block": lambda: _without_block(Condition.SWING),
}


def add_option(parser):
    parser.add_argument("--without", choices=SWITCHES, help="switch this part of the trip logic off")


def apply(options):
    if options.without:
        SWITCHES[options.without]().start()
