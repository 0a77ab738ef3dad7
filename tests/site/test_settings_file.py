from typing import Literal

import pytest

from nosepoint.errors import InputError
from nosepoint.site.section import Section
from nosepoint.site.settings_file import MAX_BYTES, SettingsFile


class Feeder(Section):
    name: str
    load_mw: float = 0


class Supply(Section):
    delay_s: float = 1
    mode: Literal["shadow", "armed"] = "shadow"


class Example(Section):
    title: str = ""
    count: int = 0
    enabled: bool = False
    supply: Supply = Supply()
    feeders: tuple[Feeder, ...] = ()
    by_bus: dict[int, Feeder] | None = None
    grow: Literal["all"] | list[int] | Supply = "all"


def parse(text):
    return SettingsFile.parse(text, "a.yaml").validate(Example)


def refusal(text):
    with pytest.raises(InputError) as refused:
        parse(text)
    return str(refused.value)


@pytest.mark.parametrize("name", ["NO", "on", "007", "1.10", "12:30", "1e3", "2024-01-02", "39", "0x1F"])
def test_a_name_keeps_its_spelling(name):
    assert parse(f"title: {name}").title == name


@pytest.mark.parametrize(("text", "value"), [("010", 10), ("0x1F", 31), ("+5", 5), ("'7'", 7), ("7.0", 7)])
def test_whole_numbers(text, value):
    count = parse(f"count: {text}").count
    assert (count, type(count)) == (value, int)


def test_exponents_and_words_for_truth():
    settings = parse("enabled: Yes\nsupply: {delay_s: 1e-3}")
    assert (settings.enabled, settings.supply.delay_s, type(settings.supply.delay_s)) == (True, 0.001, float)


def test_an_empty_heading_means_the_defaults():
    assert parse("supply:\n#  delay_s: 5\nfeeders:\n") == Example()


def test_an_anchor_may_be_given_again():
    feeders = parse("feeders: [&a {name: x}, &a {name: y}, *a]").feeders
    assert [feeder.name for feeder in feeders] == ["x", "y", "y"]


def test_merge_keys_and_aliases():
    settings = parse("feeders:\n- &first {name: a, load_mw: 5}\n- {<<: *first, name: b}\n- *first")
    assert [(feeder.name, feeder.load_mw) for feeder in settings.feeders] == [("a", 5), ("b", 5), ("a", 5)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "count: 1\nsupply:\n  dely_s: 2",
            "a.yaml, line 3, supply.dely_s: unknown key. Did you mean 'delay_s'?",
        ),
        ("supply: {delay: 2}", "Did you mean 'delay_s'?"),
        ("TITLE: x", "line 1, TITLE: unknown key. Did you mean 'title'?"),
        ("supply: {zzz: 2}", "The keys are: delay_s, mode."),
        ("feeders:\n- name: a\n- load_mw: 3", "line 3, feeders[1]: the key 'name' is missing"),
        (
            "by_bus:\n  4:\n    name: a\n    load_mw: x",
            "line 4, by_bus.4.load_mw: should be a number, not 'x'",
        ),
        ("grow:\n  - 3\n  - x", "line 3, grow[1]: should be a whole number"),
        ("grow:\n  dlay_s: 1", "line 2, grow.dlay_s: unknown key"),
        ("grow: most", "should be 'all' or a list or a group"),
        ("supply:\n  delay_s: 1,5", "not '1,5'. Write numbers with a decimal point"),
        ("supply:\n  delay_s: nan", "line 2, supply.delay_s: should be a finite number"),
        ("supply:\n  mode: live", "should be 'shadow' or 'armed', not 'live'"),
        ("count:", "count: has no value"),
        ("count: 1\ntitle: a\ncount: 2", "line 3: 'count' is already given on line 1"),
        ("by_bus:\n  4: {name: a}\n  04: {name: b}", "line 3: '04' is already given"),
        ("supply:\n\tdelay_s: 1", "line 2: YAML does not allow a tab"),
        ("count: 1\n  title: a", "line 2: "),
        ("count: 1\n---\ncount: 2", "line 3: a second document"),
        ("title: !!python/name:os.getcwd", "line 1: tags"),
        ("title: *nothing", "line 1: found undefined alias"),
        ("feeders: &loop [*loop]", "nested more than"),
        ("[a]: 1", "a key must be a name"),
        ("count: 1\ntitle: a\x07", "line 2: a control character"),
        ("# nothing\n", "holds no settings"),
        ("title: " + "[" * 20 + "]" * 20, "nested more than 16 levels"),
        ("title: " + "[" * 100_000, "nest"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals_name_the_place_and_the_fix(text, message):
    assert message in refusal(text)


def test_aliases_cannot_multiply_a_small_file():
    lines = ["a0: &a0 [1, 1, 1, 1, 1, 1, 1, 1, 1, 1]"]
    lines += [f"a{level}: &a{level} [{', '.join([f'*a{level - 1}'] * 10)}]" for level in range(1, 12)]
    assert "line 6: more than 1,000,000 values" in refusal("\n".join(lines))


def test_aliases_cannot_deepen_a_file():
    lines = ["a0: &a0 [1]", *(f"a{level}: &a{level} [*a{level - 1}]" for level in range(1, 1200))]
    assert "nested more than" in refusal("\n".join(lines))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_files_as_editors_save_them(tmp_path, encoding, line_end):
    path = tmp_path / "a.yaml"
    path.write_bytes(line_end.join(["title: Süd  ", "", "supply:", "\xa0\xa0delay_s: 2"]).encode(encoding))
    assert SettingsFile.read(path).validate(Example) == Example(title="Süd", supply=Supply(delay_s=2))


def test_a_huge_file_is_refused_unread(tmp_path):
    path = tmp_path / "a.yaml"
    with path.open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(InputError, match="past the limit"):
        SettingsFile.read(path).validate(Example)
