"""Guesses how a voltage is scaled, from its size and its bus's base."""

import math
from dataclasses import dataclass

from nosepoint.commissioning.corrections import rounded
from nosepoint.commissioning.drafting.quantities import Source
from nosepoint.site.pmus import VoltageSettings

_ROOT_3 = math.sqrt(3)
_USUAL_PU = 1.01
_STANDARD_KV = (
    *(0.208, 0.4, 0.48, 0.69, 4.16, 6.6, 11, 12.47, 13.8, 20, 22, 33, 34.5, 66, 69),
    *(100, 110, 115, 132, 138, 161, 220, 230, 275, 330, 345, 400, 500, 765),
)


@dataclass(frozen=True)
class Scaling:
    base_kv: float
    keys: dict[str, object]  # of the `voltage` entry
    reason: str | None  # None when the values are taken as they are
    cost: float  # 0 for primary volts to neutral
    voltage_pu: complex


def guess_scaling(source: Source, case_base_kv: float) -> Scaling:
    if not source.voltages or not (size := abs((voltage := source.voltages[0]).value)) > 0:
        return Scaling(case_base_kv or 100, {}, None, 0, complex("nan"))
    keys: dict[str, object] = {"line_to_line": True} if voltage.between_phases else {}
    line_kv = size * (1 if voltage.between_phases else _ROOT_3) / 1e3
    base_kv = case_base_kv or standard_kv(line_kv / _USUAL_PU)
    reason, cost = None, 0.0
    share = line_kv / base_kv
    if not _near(share, 1):
        ratio = 1000 if _near(share, 1e-3) or _near(share, _ROOT_3 * 1e-3) else 1
        if not keys and _near(share * ratio, _ROOT_3):
            keys["line_to_line"], cost = True, 2
            reason = f"{size:.5g} is near {base_kv:g} kV, line to line"
        elif ratio == 1:
            keys["ratio"], cost = rounded(1 / share, 0.05), 2 if 50 < size < 140 else 8
            reason = f"it reads {size:.5g} V on a {base_kv:g} kV bus; take the ratio from the nameplate"
        if ratio > 1:
            keys["ratio"], reason, cost = ratio, f"{size:.5g} looks like kilovolts", cost + 1
    phases = voltage.names if voltage.names[1:] else None
    gain = VoltageSettings.model_validate(keys | {"phases": phases}).gain
    return Scaling(base_kv, keys, reason, cost, voltage.value * gain * _ROOT_3 / 1e3 / base_kv)


def _near(share: float, target: float) -> bool:
    return 0.75 < share / target < 1.2


def standard_kv(line_kv: float) -> float:
    nearest = min(_STANDARD_KV, key=lambda kv: abs(math.log(line_kv / kv)))
    return nearest if abs(line_kv / nearest - 1) < 0.1 else max(rounded(min(line_kv, 2000), 0.03), 0.001)
