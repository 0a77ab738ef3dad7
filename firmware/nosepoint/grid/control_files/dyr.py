"""A PSS/E dynamics file, for what its models say of the steady state.

A record is `BUS 'MODEL' ID values /`. The tables below pick values by their place after the id, from 0.
"""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator

from nosepoint.errors import InputError
from nosepoint.grid.control_files.machines import machines_from
from nosepoint.grid.controls import Machines
from nosepoint.grid.network import Network, UnitKind
from nosepoint.grid.raw.records import Record
from nosepoint.grid.validation import decimal_comma_error, has_decimal_commas
from nosepoint.wording import listed

_FIRST_VALUE = 3
_TOKEN = re.compile(r"'([^']*)'|\"([^\"]*)\"|(/.*)|([^\s,/]+)")
IS_DYR = re.compile(r"^ *\d+[ \t]+'\w+ *'", re.M)

_Value = Callable[[int], float]

# Xd, with Xq after it; and Xl, with S(1.0) and S(1.2) after it.
_MACHINES = {
    **dict.fromkeys(("GENROU", "GENROE"), (6, 11)),
    "GENTPJ1": (6, 12),
    **dict.fromkeys(("GENSAL", "GENSAE"), (5, 9)),
}


def _over(gain: float, feedback: float) -> float:
    """With no feedback the exciter integrates, and leaves no droop."""
    return gain / feedback if feedback > 0 else math.inf


# Field current over voltage error. A DC exciter's saturation is taken at the lower of its two points.
_EXCITERS: dict[tuple[str, ...], Callable[[_Value], float]] = {
    ("SEXS", "SCRX"): lambda at: at(2),
    ("EXST1", "EXAC4", "ESAC4A"): lambda at: at(5),
    ("ESST1A",): lambda at: at(9),
    ("ESST3A",): lambda at: _over(at(6), at(10) + _over(1, at(3) * at(11))),
    ("IEEET1", "IEEET2"): lambda at: _over(at(1), at(5) + min(at(11), at(13))),
    ("IEEEX1", "EXDC2", "ESDC1A", "ESDC2A"): lambda at: _over(at(1), at(7) + min(at(13), at(15))),
    ("EXAC1", "ESAC1A"): lambda at: _over(at(3), at(11) + at(12)),
    ("EXAC2",): lambda at: _over(at(3) * at(7), (1 + at(7) * at(12)) * (at(16) + at(17))),
    ("ESAC6A",): lambda at: _over(at(1), at(17) + at(18)),
    ("ESST4B", "ST4B", "AC7B", "AC8B", "ESAC8B", "EXPIC1"): lambda at: math.inf,
}
# Power over speed error, and the most power, both on the machine's base.
_GOVERNORS: dict[str, Callable[[_Value], tuple[float, float]]] = {
    "TGOV1": lambda at: (_over(1, at(0)), at(2)),
    "GAST": lambda at: (_over(1, at(0)), min(at(4), at(6))),
    "HYGOV": lambda at: (_over(at(9), at(0)), at(9) * (at(6) - at(11))),
    "IEESGO": lambda at: (at(6), at(9)),
    "IEEEG1": lambda at: (at(2), at(8)),
    "IEEEG3": lambda at: (_over(1, at(6)), at(4)),
    # A load controller (Kimw) takes the governor's response back.
    "GGOV1": lambda at: (0 if at(25) else _over(1, at(2)), min(at(13) * (at(10) - at(14)), at(21))),
}
_TURBINE_RATING = {"GGOV1": 29}
_LIMITERS = {"MAXEX1": 0, "MAXEX2": 1}  # the rated field, then three levels with their times, then the limit
_EXCITER_OF = {model: gain for models, gain in _EXCITERS.items() for model in models}
_KNOWN = {*_MACHINES, *_EXCITER_OF, *_GOVERNORS, *_LIMITERS}


def read_dyr(text: str, source: str, network: Network, notes: list[str]) -> Machines:
    records: dict[tuple[int, str], list[Record]] = defaultdict(list)
    ignored: Counter[str] = Counter()
    for record in _records(text, source):
        model = record.text(1).upper()
        if model in _KNOWN:
            records[record.whole(0, "the bus", None), record.text(2).upper()].append(record)
        else:
            ignored[record.text(3) if model == "USRMDL" else model] += 1
    units = _units(list(records), network)
    if not units:
        raise InputError(
            f"{source} has no model that Nosepoint reads, such as GENROU, for any unit of {network.name}."
            " Is it for another case?"
        )
    if ignored:
        models = listed((f"{model} ({count})" for model, count in ignored.most_common()), most=40)
        notes.append(f"Ignored in {source}: the models {models}.")
    if unmatched := [f"{bus} '{label}'" for bus, label in records if (bus, label) not in units]:
        notes.append(f"Ignored in {source}: units that match none of the case's, {listed(unmatched)}.")
    by_unit = {unit: _unit_values(records[key], unit, network) for key, unit in units.items()}
    return machines_from(by_unit, source, network, notes)


def _records(text: str, source: str) -> Iterator[Record]:
    fields: list[str] = []
    first = 0
    for number, line in enumerate(text.split("\n"), 1):
        if line.lstrip().startswith(("@!", "//")):
            continue
        if has_decimal_commas(line.partition("/")[0]):
            raise decimal_comma_error(source, number)
        for token in _TOKEN.finditer(line.replace("\x1a", "")):
            if token[3] is None:
                first = first if fields else number
                fields.append((token[1] or token[2] or token[4] or "").strip())
                if len(fields) > _FIRST_VALUE + 1 and fields[-1] in _KNOWN and fields[1].upper() in _KNOWN:
                    raise InputError(f"{source}, line {first}: this record does not end with a slash.")
            elif fields:
                yield Record(source, first, fields)
                fields = []
    if fields:
        raise InputError(
            f"{source}, line {first}: this record does not end with a slash. Is the file cut short?"
        )


def _units(keys: list[tuple[int, str]], network: Network) -> dict[tuple[int, str], int]:
    """By bus and id. A MATPOWER case has no ids, so the units of a bus go in order, if all are there."""
    units, on_bus = network.generators, defaultdict(list)
    for unit, bus in enumerate(network.buses.number[units.bus].tolist()):
        if units.kind[unit] == UnitKind.MACHINE:
            on_bus[bus].append(unit)
    labels = defaultdict(list)
    for bus, label in keys:
        labels[bus].append(label)
    found: dict[tuple[int, str], int] = {}
    for bus, rows in on_bus.items():
        if units.label[rows[0]]:
            found |= {(bus, units.label[row].upper()): row for row in rows}
        elif len(labels[bus]) == len(rows):
            found |= {(bus, label): row for label, row in zip(labels[bus], rows, strict=True)}
    return {key: found[key] for key in keys if key in found}


def _unit_values(records: list[Record], unit: int, network: Network) -> dict[str, float]:
    rating_pu, p_max_pu = network.generators.rating_pu[unit], network.generators.p_max_pu[unit]
    if math.isnan(rating_pu):
        raise records[0].error(f"{network.name} gives this unit no MVA base, which its models are on.")
    values = {"rating_pu": rating_pu, "governor_participation": 0.0}
    for record in records:
        model = record.text(1).upper()

        def at(place: int, record: Record = record, model: str = model) -> float:
            if not record.text(_FIRST_VALUE + place):
                raise record.error(f"this {model} record is too short: it has no value {place + 1}.")
            return record.real(_FIRST_VALUE + place, f"value {place + 1} of {model}")

        if model in _MACHINES:
            values |= _machine(record, at, *_MACHINES[model])
        elif model in _EXCITER_OF:
            values["avr_gain"] = _EXCITER_OF[model](at) or math.nan
        elif model in _LIMITERS:
            rated, level, time_s, limit = (at(_LIMITERS[model] + place) for place in (0, 3, 4, 7))
            values |= {
                "field_limit_pu": rated * limit,
                "limiter_delay_pu_s": rated * (level - limit) * time_s,
            }
        else:
            gain, most = _GOVERNORS[model](at)
            base_pu = (
                model in _TURBINE_RATING and at(_TURBINE_RATING[model]) / network.base_mva
            ) or rating_pu
            values["governor_participation"] = gain * base_pu if math.isfinite(gain) else math.nan
            values["turbine_pu"] = min(most * base_pu, p_max_pu) if most > 0 else math.nan
    if "xd_pu" not in values:  # a field current means nothing without its machine
        values |= {"field_limit_pu": math.nan, "avr_gain": math.nan}
    return values


def _machine(record: Record, at: _Value, xd_at: int, xl_at: int) -> dict[str, float]:
    """S(E) = m Eⁿ passes through S(1.0) and S(1.2)."""
    xd, xq, xl, at_rated, above = at(xd_at), at(xd_at + 1), at(xl_at), at(xl_at + 1), at(xl_at + 2)
    if not 0 <= xl < min(xd, xq):
        raise record.error(f"Xl is {xl:g}, Xd {xd:g} and Xq {xq:g}. Check the order and the decimal points.")
    values = {"xd_pu": xd, "xq_pu": xq, "xl_pu": xl}
    if 0 < at_rated <= above:
        values |= {"saturation_m": at_rated, "saturation_n": math.log(above / at_rated) / math.log(1.2)}
    return values
