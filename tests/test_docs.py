"""The README and the pages under docs/ are run as a reader would run them.

Each page gets an empty folder with examples/ and hw_config/ in it, and its blocks are taken in order:

- a block whose first line is `# NAME.yaml` is saved under that name;
- `python` blocks run, and share their variables;
- in `sh` blocks and indented lines, each `nosepoint` command runs. It must exit with 0, or as its comment
  says: `# exits 1`. With `--json` it must print JSON alone. Other programs are never run.

A command is only parsed against the real flags if it serves until stopped, if it has a CAPITAL placeholder,
or if a comment that starts `# needs` ends its line or stands on a line above it in the block.
"""

import json
import re
import shlex
import shutil
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

import pytest
import typer.main

from nosepoint import cli
from nosepoint.site.section import Section
from tools import settings_page

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
OTHER_TEXTS = sorted({*ROOT.glob("*.md"), *ROOT.glob("t*/**/README.md")} - {*PAGES})
BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```|^ {4}(?:\$ )?nosepoint [^\n]*", re.MULTILINE | re.DOTALL)
INVOCATION = re.compile(r"\s*(?:\$ )?(?:sudo |uv run |\w+=\S* )*(?:\S*/)?nosepoint (.*)")
COMMENT = re.compile(r"(?:^|\s)# ?(.*)")
PLACEHOLDER = re.compile(r"\[?[A-Z]{3,}(,?\.\.\.)?\]?")
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@dataclass
class Example:
    arguments: list[str]
    status: int = 0
    needs_more: bool = False
    saved_as: str | None = None  # where `>` sends its output

    @property
    def serves(self):
        """Until it is stopped."""
        ends_with = {"run": "--help", "demo": "--fast", "simulate": "--record"}.get(self.arguments[0])
        return ends_with is not None and ends_with not in self.arguments

    @property
    def runs(self):
        return not (self.needs_more or self.serves or any(map(PLACEHOLDER.fullmatch, self.arguments)))


@pytest.fixture(scope="module")
def commands():
    return typer.main.get_command(cli.build_app(cli.command_names())).commands


def flags_of(command):
    names = (name for each in command.params for name in (*each.opts, *each.secondary_opts))
    return {name for name in names if name.startswith("--")}


def blocks(page):
    matches = BLOCK.finditer(page.read_text())
    return [(found[1], found[2]) if found[2] else ("sh", found[0]) for found in matches]


def prose(page):
    return BLOCK.sub("", page.read_text())


def examples(block):
    needs_more = False
    for line in block.replace("\\\n", " ").splitlines():
        needs_more |= line.strip().startswith("# needs")
        if invocation := INVOCATION.match(line):
            words, comment = shlex.split(invocation[1], comments=True), "".join(COMMENT.findall(line))
            yield Example(
                arguments=list(takewhile(lambda word: word not in ("|", ">", "&", "&&"), words)),
                status=int("".join(re.findall(r"\bexits (\d+)", comment)) or 0),
                needs_more=needs_more or comment.startswith("needs"),
                saved_as=words[-1] if words[-2:-1] == [">"] else None,
            )


def check_flags(example, commands):
    name, *arguments = example.arguments
    if name in ("--help", "--version", "COMMAND") or "--help" in arguments:
        return
    if any(map(PLACEHOLDER.fullmatch, arguments)):
        assert set(FLAG.findall(" ".join(arguments))) <= flags_of(commands[name]), example
    else:
        commands[name].make_context(name, arguments)


def run(example, nosepoint):
    done = nosepoint(*example.arguments)
    assert done.status == example.status, f"nosepoint {shlex.join(example.arguments)}\n{done.out}{done.err}"
    if "--json" in example.arguments:
        assert [json.loads(line) for line in done.out.splitlines()]
    if example.saved_as:
        Path(example.saved_as).write_text(done.out)


@each_page
def test_the_examples_work(page, nosepoint, commands, tmp_path, monkeypatch):
    for folder in filter(Path.exists, (ROOT / "examples", ROOT / "hw_config")):
        shutil.copytree(folder, tmp_path / folder.name)
    monkeypatch.chdir(tmp_path)
    variables = {"__name__": "__main__"}
    for language, block in blocks(page):
        if name := re.match(r"# ([\w.-]+\.(?:yaml|txt|con|sub|mon))\n", block):
            Path(name[1]).write_text(block)
        elif language == "python":
            code = compile(block, page.name, "exec")
            if not block.startswith("# needs"):
                exec(code, variables)
        elif language in ("sh", "bash", "console", ""):
            for example in examples(block):
                check_flags(example, commands)
                if example.runs:
                    run(example, nosepoint)


@each_page
def test_commands_named_in_the_text_exist(page, commands):
    for name, rest in re.findall(r"`nosepoint ([a-z]+)([^`]*)`", prose(page)):
        assert set(FLAG.findall(rest)) <= flags_of(commands[name]) | {"--help"}, name


@each_page
def test_files_named_in_the_text_exist(page):
    paths = re.findall(
        r"(?<![\w/.-])(?:examples|firmware|hw_config|tests|tools)/[\w/.-]*\w", page.read_text()
    )
    assert [path for path in paths if not (ROOT / path).exists()] == []


def check_link(link, page):
    name, _, anchor = link.partition("#")
    target = page.parent / name if name else page
    assert target.exists(), link
    if anchor:
        headings = re.findall(r"^#+ (.*)", prose(target), re.MULTILINE)
        assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], link


@pytest.mark.parametrize("page", [*PAGES, *OTHER_TEXTS], ids=lambda page: str(page.relative_to(ROOT)))
def test_relative_links_resolve(page):
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page)):
        check_link(link, page)


def test_pages_named_in_other_files_exist():
    folders = ("examples", "firmware", "hw_config", "kernels", "tools")
    kinds = {".py", ".sh", ".yaml", ".service", ".h"}
    files = [path for name in folders for path in (ROOT / name).rglob("*") if path.suffix in kinds]
    text = "".join(path.read_text() for path in [*files, ROOT / "Dockerfile.jetson"])
    links = set(re.findall(r"\bdocs/[\w-]+\.md(?:#[\w-]+)?", text))
    assert links
    for link in links:
        check_link(link, ROOT / "README.md")


def test_the_commands_page_has_every_command(commands):
    assert set(re.findall(r"\[`(\w+)`\]", prose(ROOT / "docs/commands.md"))) == set(commands)


def test_the_help_explains_every_option(commands):
    for name, command in commands.items():
        assert [each.name for each in command.params if not each.help] == [], name


def test_the_settings_page_follows_the_schemas():
    assert settings_page.PAGE.read_text() == settings_page.page(), "run python -m tools.settings_page"


def test_a_key_needs_a_meaning():
    with pytest.raises(LookupError, match="bare needs a docstring"):
        settings_page.meaning(Undescribed, "bare")


class Undescribed(Section):
    bare: int = 0
    described: int = 0
    """Not of the key above."""


def test_the_rule_tells_what_runs():
    block = """
        nosepoint margin case9 \\
            --json | jq .   # exits 2
        nosepoint margin mine.raw   # needs your case
        nosepoint run site.yaml &
        nosepoint margin CASE
        $ nosepoint demo --fast
        # needs a journal
        nosepoint events site.yaml
    """
    assert [(each.arguments, each.status) for each in examples(block) if each.runs] == [
        (["margin", "case9", "--json"], 2),
        (["demo", "--fast"], 0),
    ]
