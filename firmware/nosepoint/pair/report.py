"""What each appliance of a pair tells the other, and how two such reports differ."""

import hashlib
import json
from dataclasses import dataclass, field
from importlib.metadata import version

from nosepoint.journal.setup import Setup
from nosepoint.site.schema import Site

# Wiring and paths are each appliance's own. What the files hold is in the model.
_OWN_SECTIONS = {
    *("streams", "outputs", "output_stream", "journal", "pair"),
    *("network", "machines", "tap_changers", "base_cases"),
}
# Unless these agree, a stage's number does not mean the same at both ends.
SHARED_LATCH_NEEDS = ("sps.stages", "pair.voting")


@dataclass(frozen=True)
class LatchReport:
    stages: tuple[int, ...] = ()
    time_s: float | None = None  # of the latest trip
    shed: tuple[int, ...] = ()  # the armed stages that are known to have arrived
    sending: tuple[tuple[int, float], ...] = ()  # the other armed stages, each with its trip's time
    reset_through_s: float = 0  # the frames' time up to which armed trips have been reset


@dataclass(frozen=True)
class Report:
    """Between releases, a field that one end lacks takes its default."""

    settings: dict[str, str] = field(default_factory=dict)  # a digest of each section
    mode: str = ""
    latch: LatchReport = LatchReport()
    is_deciding: bool = False
    is_blocked: bool = False
    alarm: bool = False
    margin_percent: float | None = None  # None unless it is trusted


def settings_digests(setup: Setup) -> dict[str, str]:
    sections = {name: value for name, value in setup.settings.items() if name not in _OWN_SECTIONS}
    sps = sections["sps"] = dict(sections["sps"])
    sections |= {
        "sps.mode": sps.pop("mode"),
        "sps.stages": sps.pop("stages"),
        "version": version("nosepoint"),
    }
    sections["pair.voting"] = setup.settings["pair"]["voting"]
    contents = {name: json.dumps(value, sort_keys=True).encode() for name, value in sections.items()}
    contents["model"] = setup.model
    return {name: hashlib.sha256(content).hexdigest()[:12] for name, content in contents.items()}


def different_settings(ours: Report, theirs: Report) -> list[str]:
    return [name for name, digest in ours.settings.items() if theirs.settings.get(name) != digest]


def different_decisions(ours: Report, theirs: Report, site: Site) -> str | None:
    assert site.pair
    if set(ours.latch.stages) != set(theirs.latch.stages):
        here, there = (", ".join(map(str, each.latch.stages)) or "none" for each in (ours, theirs))
        return f"the latched stages are {here} here, and {there} at the peer"
    if ours.is_deciding != theirs.is_deciding:
        return f"only {_which(ours.is_deciding)} is deciding frames"
    if ours.is_blocked != theirs.is_blocked:
        return f"only {_which(ours.is_blocked)} is blocked"
    margins = [each.margin_percent for each in (ours, theirs) if each.margin_percent is not None]
    if len(margins) == 1:
        return f"only {_which(ours.margin_percent is not None)} has a trusted margin"
    if margins and abs(margins[0] - margins[1]) > site.pair.tolerance_percent:
        return f"the margin is {margins[0]:.0f} % here, and {margins[1]:.0f} % at the peer"
    # Within its hysteresis an alarm rests on the past, which a restarted appliance does not know.
    in_band = any(0 <= each - site.sps.alarm_percent <= site.sps.hysteresis_percent for each in margins)
    if ours.alarm != theirs.alarm and not in_band:
        return f"only {_which(ours.alarm)} has the margin alarm"
    return None


def _which(is_ours: bool) -> str:
    return "this appliance" if is_ours else "the peer"
