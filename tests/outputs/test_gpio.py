"""There is no GPIO chip here. The double stands in for gpiod's C extension, under its real Python classes."""

import errno
from types import SimpleNamespace

import pytest

from nosepoint.outputs.signals import Signals
from nosepoint.site.outputs import GpioSettings, OutputSettings
from tests.outputs.support import opening_failure, signals

gpiod = pytest.importorskip("gpiod")

from gpiod.line import Direction, Value  # noqa: E402

from nosepoint.outputs.gpio import GpioOutput  # noqa: E402

WIRING = {
    "trips": [{"line": 0, "stage": 1, "read_back": "SENSE"}, {"line": 1, "stage": 2}, {"line": 2}],
    "alarm_line": 3,
    "heartbeat_line": 4,
}
SENSE = 7


class Chip:
    """Line 7, named SENSE, is wired to follow line 0."""

    chip_name = "double"

    def __init__(self):
        self.settings, self.active, self.stuck_at, self.released = {}, {}, None, False

    def add_line_settings(self, offsets, settings):
        self.settings |= dict.fromkeys(offsets, settings)

    def line_offset_from_id(self, name):
        if name != "SENSE":
            raise FileNotFoundError(errno.ENOENT, "No such file or directory")
        return SENSE

    def get_info(self):
        return SimpleNamespace(num_lines=8)

    def get_line_name(self, offset):
        return None

    def request_lines(self, *_):
        self.offsets = list(self.settings)
        outputs = {
            line: given for line, given in self.settings.items() if given.direction == Direction.OUTPUT.value
        }
        self.active = {line: bool(given.output_value) for line, given in outputs.items()}
        return self

    def set_values(self, values):
        assert set(values) <= set(self.active), "only outputs can be set"
        self.active |= {line: value is Value.ACTIVE for line, value in values.items()}

    def get_values(self, offsets, values):
        seen = self.active | {SENSE: self.active[0] if self.stuck_at is None else self.stuck_at}
        values[:] = [Value(int(seen[line])) for line in offsets]

    def release(self):
        self.released = True

    def close(self):
        pass

    @property
    def high(self):
        return {line for line, active in self.active.items() if active}


@pytest.fixture
def chip(monkeypatch):
    chip = Chip()
    monkeypatch.setattr(gpiod._ext, "Chip", lambda _: chip)
    monkeypatch.setattr(gpiod._ext, "LineConfig", lambda: chip)
    monkeypatch.setattr(gpiod._ext, "LineSettings", SimpleNamespace)
    return chip


def test_each_line_follows_its_stage_and_all_fall_on_a_stall(chip):
    output = GpioOutput(GpioSettings(**WIRING))
    assert chip.active == dict.fromkeys(range(5), False)
    tripping = signals(2, alarm=True)
    assert output.drive(tripping, 0).asserted == tripping.pulses
    assert chip.high == {1, 2, 3, 4}
    output.drive(signals(1, frames=2), 1)
    assert chip.high == {0, 2}
    output.drive(Signals(armed=True, frames=2), 2)
    assert chip.high == set()


def test_lines_are_lowered_before_they_are_released(chip):
    output = GpioOutput(GpioSettings(**WIRING, active_low=True))
    output.drive(signals(1, 2), 0)
    output.close()
    assert (chip.high, chip.released) == (set(), True)
    assert all(settings.active_low for settings in chip.settings.values())


def test_test_mode_raises_no_line(chip):
    GpioOutput(GpioSettings(**WIRING)).drive(signals(1, 2, armed=False, alarm=True), 0)
    assert chip.high == set()


@pytest.mark.parametrize(
    ("stuck_at", "stages", "driven"), [(False, (1, 2), "active"), (True, (2,), "inactive")]
)
def test_a_contact_that_does_not_follow_is_reported_after_its_time(chip, stuck_at, stages, driven):
    output, shown = GpioOutput(GpioSettings(**WIRING)), signals(*stages)
    chip.stuck_at = stuck_at
    assert output.drive(shown, 0).problem is None
    outcome = output.drive(shown, 0.1)
    assert outcome.problem == f"line 0 is driven {driven} but reads back the opposite"
    assert [pulse.stage for pulse in outcome.asserted] == [2]


def test_the_real_library_refuses_what_is_no_chip(tmp_path):
    settings = OutputSettings(gpio={"chip": str(tmp_path / "gpiochip9"), **WIRING})
    assert "gpiochip9: [Errno 2] No such file" in opening_failure(settings)


@pytest.mark.parametrize("line", ["pin77", 8])
def test_a_line_that_the_chip_lacks_is_named(chip, line):
    settings = OutputSettings(gpio={"trips": [{"line": 0}], "alarm_line": line})
    assert opening_failure(settings) == f"gpio /dev/gpiochip0: it has no line {line}"
