from contextlib import closing

from nosepoint.outputs.bank import OutputBank
from nosepoint.outputs.signals import Pulse, Signals
from nosepoint.protection.decision import Decision, Trip

TIME_S = 1767225612.5


def decision(*stages, mode="armed", time_s=TIME_S, **fields):
    fields = {"state": "tripped" if stages else "normal", "margin_percent": 3.52, **fields}
    return Decision(time_s=time_s, reason="", mode=mode, trips=tuple(map(Trip, stages)), **fields)


def signals(*stages, armed=True, frames=1, **fields):
    decided = decision(*stages, **fields)
    return Signals(armed, decided, frames, tuple(Pulse(stage, decided) for stage in stages))


def opening_failure(settings):
    with closing(OutputBank(settings, "armed")) as bank:
        assert bank.none_opened
        return "; ".join(f"{name}: {failure}" for name, failure in bank.failures.items())
