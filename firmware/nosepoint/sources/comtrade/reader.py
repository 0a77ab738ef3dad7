"""Streams the samples of a `.cfg` and `.dat` pair, or of a combined `.cff` file."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nosepoint.arrays import FloatArray, IntArray
from nosepoint.c37118.samples import Sample
from nosepoint.c37118.status import CLOCK_OVER_10_US, SYNC_LOST
from nosepoint.errors import InputError
from nosepoint.sources.comtrade.channels import interpret_channels
from nosepoint.sources.comtrade.configuration import CfgFile, parse_configuration, record_type
from nosepoint.sources.comtrade.timeline import Timeline
from nosepoint.sources.frame_rate import checked_rate, frame_rate
from nosepoint.sources.signals import SampleBuilder, rows_per_block
from nosepoint.textfiles import decode_text, read_bytes, require_file, text_lines
from nosepoint.wording import quoted

MAX_CONFIGURATION_BYTES = 32 * 2**20
_SECTION = re.compile(rb"--- *file type: *(CFG|INF|HDR|DAT)[^\r\n]*(?:\r\n|\r|\n)", re.I)
_NO_STAMP = 0xFFFFFFFF
_NO_ASCII_VALUE = 99999  # until the 2013 edition, which leaves the field empty


class _Data(NamedTuple):
    """Where the samples start: a combined file has them after its other sections."""

    path: Path
    first_byte: int = 0
    lines_before: int = 0


class _RawSamples(NamedTuple):
    numbers: FloatArray
    stamps: FloatArray  # NaN where missing, like the values
    values: FloatArray
    bits: IntArray


def companion(path: Path, suffix: str) -> Path | None:
    """The file beside `path` that has this suffix, in either letter case."""
    candidates = (path.with_suffix(spelling) for spelling in (suffix, suffix.upper(), suffix.title()))
    return next((candidate for candidate in candidates if candidate.is_file()), None)


def read_comtrade(path: Path) -> Iterator[Sample]:
    text, data = _split_combined(path) if path.suffix.lower() == ".cff" else _split_pair(path)
    configuration = parse_configuration(text, str(path))
    channels = interpret_channels(configuration, str(path))
    multiplier, offset = np.array([(each.multiplier, each.offset) for each in configuration.analogs]).T
    read_blocks = _ascii_blocks if configuration.data_format == "ASCII" else _binary_blocks
    builder, timeline = None, Timeline(configuration, data.path)
    for block in read_blocks(data, configuration):
        times_ns = timeline.times_ns(block.numbers, block.stamps)
        words = np.pad(block.bits, ((0, 0), (0, 1)))[:, channels.word_bits] @ (1 << np.arange(16))
        with np.errstate(all="ignore"):
            values = np.hstack([block.values * multiplier + offset, words[:, :-1]])
        if builder is None:
            stated = configuration.frames_per_second
            rate = checked_rate(str(path), stated) if stated else frame_rate(str(data.path), times_ns)
            station = configuration.station or path.stem
            signals, nominal_hz = channels.signals, configuration.nominal_hz
            builder = SampleBuilder(str(path), signals, station, rate, values, nominal_hz)
        quality = words[:, -1] & 0xF0 | np.maximum(words[:, -1] & 15, configuration.time_quality)
        for sample in builder.samples(times_ns, values, quality):
            # Beside several PMUs, FRACSEC speaks only for a concentrator. This clock stamped them all.
            if configuration.time_quality >= CLOCK_OVER_10_US and len(sample.status) > 1:
                sample.status[:] |= SYNC_LOST
            yield sample
    if timeline.count < max(configuration.sample_count, 1):
        raise InputError(
            f"{data.path} ends after {timeline.count} samples, and its configuration announces"
            f" {configuration.sample_count}. Copy or export it again."
        )


def _split_pair(path: Path) -> tuple[str, _Data]:
    text = decode_text(read_bytes(path, MAX_CONFIGURATION_BYTES))
    data = companion(path, ".dat")
    if data is None:
        raise InputError(f"{path} needs its samples, {path.with_suffix('.dat').name}, in the same folder.")
    return text, _Data(data)


def _split_combined(path: Path) -> tuple[str, _Data]:
    require_file(path)
    with path.open("rb") as file:
        head = file.read(MAX_CONFIGURATION_BYTES)
    marks = list(islice(_SECTION.finditer(head), 4))
    data = next((mark for mark in marks if mark[1].upper() == b"DAT"), None)
    if data is None or marks[0][1].upper() != b"CFG":
        raise InputError(f"{path} lacks the lines '--- file type: CFG ---' and '--- file type: DAT ... ---'.")
    lines_before = decode_text(head[: data.end()]).count("\n")
    # The newline stands for the section's heading, so that messages give the line in the whole file.
    return "\n" + decode_text(head[marks[0].end() : marks[1].start()]), _Data(path, data.end(), lines_before)


def _binary_blocks(data: _Data, configuration: CfgFile) -> Iterator[_RawSamples]:
    analogs, digitals = len(configuration.analogs), len(configuration.digitals)
    record = record_type(configuration.data_format, analogs, digitals)
    block_bytes = record.itemsize * rows_per_block(analogs + digitals)
    _require_whole_records(data, record.itemsize)
    with data.path.open("rb") as file:
        file.seek(data.first_byte)
        while len(chunk := file.read(block_bytes)) >= record.itemsize:
            records = np.frombuffer(chunk, record, len(chunk) // record.itemsize)
            stored = records["values"]
            with np.errstate(invalid="ignore"):
                values = stored.astype(np.float64)
            if stored.dtype.kind == "i":
                values[stored == np.iinfo(stored.dtype).min] = np.nan
            bits = (records["words"][:, :, None] >> np.arange(16)) & 1
            yield _RawSamples(
                numbers=records["number"].astype(np.float64),
                stamps=np.where(records["stamp"] == _NO_STAMP, np.nan, records["stamp"]),
                values=values,
                bits=bits.reshape(len(records), -1)[:, :digitals],
            )


def _require_whole_records(data: _Data, record_bytes: int) -> None:
    size = data.path.stat().st_size
    with data.path.open("rb") as file:
        file.seek(size - (size - data.first_byte) % record_bytes)
        if file.read().strip(b"\x1a\r\n"):
            raise InputError(
                f"{data.path} is not a whole number of {record_bytes}-byte samples. It is cut short,"
                " or its configuration gives the wrong channels or data format."
            )


def _ascii_blocks(data: _Data, configuration: CfgFile) -> Iterator[_RawSamples]:
    analogs = len(configuration.analogs)
    width = 2 + analogs + len(configuration.digitals)
    lines = islice(enumerate(text_lines(data.path), 1), data.lines_before, None)
    rows = (
        _ascii_row(text, width, analogs, f"{data.path}, line {number}")
        for number, line in lines
        if (text := line.strip("\x1a \t\n")).strip(",")
    )
    while len(table := np.array(list(islice(rows, rows_per_block(width))))):
        values = table[:, 2 : 2 + analogs]
        if configuration.edition < 2013:
            values[values == _NO_ASCII_VALUE] = np.nan
        yield _RawSamples(table[:, 0], table[:, 1], values, table[:, 2 + analogs :].astype(np.int64))


def _ascii_row(text: str, width: int, analogs: int, place: str) -> list[float]:
    fields = text.split(",")
    if len(fields) < width or "".join(fields[width:]).strip():
        raise InputError(
            f"{place}: {len(fields)} fields, where the configuration calls for {width}."
            " Fields are separated by commas, and numbers have a decimal point."
        )
    try:
        row = [float(field) if field.strip() else np.nan for field in fields[:width]]
    except ValueError:
        raise InputError(f"{place}: every field must be a number or empty, unlike {quoted(text)}.") from None
    if not set(row[2 + analogs :]) <= {0, 1}:
        raise InputError(f"{place}: a digital channel must be 0 or 1.")
    return row
