"""Instants as a table that grows a row at a time."""

import math
from typing import Any

from nosepoint.cli._output import printable
from nosepoint.instant import Instant
from nosepoint.wording import utc_text

_ROW = "{:<23}  {:>12}  {:>9}  {:>11}  {:>6}  {:<14}  {:<7}  {}"
_HEADINGS = ("time (UTC)", "margin %", "MW", "long-term %", "N-1 %", "critical buses", "SPS", "why")
_EVERY_S = 1.0


class InstantTable:
    """A row each second, and one whenever the scheme changes its mind."""

    def __init__(self) -> None:
        self._shown_s = -math.inf
        self._shown: object = None

    def show(self, instant: Instant, always: bool = False) -> None:
        decision = instant.decision
        now = (decision.state, decision.blocks, decision.tripped_stages, decision.n1_alarm)
        since_s = instant.time_s - self._shown_s
        if since_s == 0 or (now == self._shown and 0 < since_s < _EVERY_S - 1e-3 and not always):
            return
        if self._shown is None:
            print(_ROW.format(*_HEADINGS))
        self._shown, self._shown_s = now, instant.time_s
        print(printable(_row(instant)), flush=True)


def _row(instant: Instant) -> str:
    line, indicators = instant.line(), instant.indicators
    if instant.state is None and indicators.margin_percent is not None:
        percent, megawatts = f"~{indicators.margin_percent:.1f}", _figure(indicators.margin_mw, ".0f", "")
        weakest = indicators.weakest or ""
    else:
        percent = _figure(line["margin_percent"], ".2f", "unknown")
        percent += "" if line["uncertainty_percent"] is None else f" ±{line['uncertainty_percent']:.2f}"
        megawatts = _figure(line["margin_mw"], ".0f", "")
        weakest = ", ".join(map(str, line["critical_buses"][:3]))
    later = _figure(line["long_term_margin_percent"], ".2f", "")
    worst = _figure(line["worst_outage"] and line["worst_outage"]["lower_margin_percent"], ".1f", "")
    why = line["sps_reason"] + ("; N-1 alarm" if line["n1_alarm"] else "")
    return _ROW.format(utc_text(instant.time_s), percent, megawatts, later, worst, weakest, line["sps"], why)


def _figure(value: Any, form: str, unknown: str) -> str:
    return unknown if value is None else format(value, form)
