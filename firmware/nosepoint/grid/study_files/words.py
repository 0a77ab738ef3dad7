"""The words of a .con, .sub or .mon file, and the phrases that the three share."""

import re
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from nosepoint.errors import InputError
from nosepoint.grid.names import names_in
from nosepoint.grid.network import Network
from nosepoint.textfiles import decode_text, read_bytes
from nosepoint.wording import quoted

MAX_LIST_BYTES = 20_000_000
# A name may hold an apostrophe, as in 'O'HARE'. A spreadsheet puts commas or semicolons between words.
_WORD = re.compile(r"""'.*?'(?=[\s,;/]|$)|".*?"(?=[\s,;/]|$)|[^\s,;]+""")
_COMMENT = re.compile(r"[/!#]|@!")
_QUOTES = str.maketrans("‘’“”\x1a", "''\"\" ")


class Words:
    """Reads from front to back. A statement may share its line with others, but does not go past its end."""

    def __init__(self, path: Path, network: Network) -> None:
        self.path, self.network, self.names, self.line = path, network, names_in(network), 0
        text = decode_text(read_bytes(path, MAX_LIST_BYTES)).translate(_QUOTES)
        self._lines = enumerate(text.split("\n"), 1)
        self._left: deque[str] = deque()

    @contextmanager
    def blaming_the_line(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.path}, line {self.line}: {error}") from None

    @property
    def has_more_on_line(self) -> bool:
        return bool(self._left)

    @property
    def is_at_a_branch(self) -> bool:
        return bool(self._left and re.match(r"from$|[0-9'\"]", self._left[0], re.I))

    def has_statement(self) -> bool:
        while not self._left and (numbered := next(self._lines, None)):
            line = re.sub(r"^\s*(['\"])([A-Za-z]{3,} .*)\1[\s,;]*$", r"\2", numbered[1])  # one quoted cell
            for found in _WORD.finditer(line):
                if _COMMENT.match(found[0]) or (found[0].upper() == "COM" and not self._left):
                    break
                self._left.append(found[0])
                self.line = numbered[0]
        return bool(self._left)

    def until_end(self, what: str) -> Iterator[None]:
        """Once for each statement of a block."""
        start = self.line
        while self.has_statement():
            if self.takes("END"):
                return
            yield
        raise InputError(f"The {what} of line {start} has no END.")

    def takes(self, *keywords: str) -> str | None:
        return self._left.popleft().upper() if self._left and self._left[0].upper() in keywords else None

    def need(self, *keywords: str) -> str:
        if keyword := self.takes(*keywords):
            return keyword
        raise self.unexpected(" or ".join(keywords))

    def unexpected(self, wanted: str) -> InputError:
        found = quoted(self._left[0]) if self._left else "the end of the line"
        return InputError(f"Expected {wanted}, and found {found}.")

    def text(self, what: str) -> str:
        if not self._left:
            raise self.unexpected(what)
        word = self._left.popleft()
        return word[1:-1].strip() if word[0] == word[-1] and word[0] in "'\"" else word

    def number(self, what: str) -> float:
        if not (self._left and re.fullmatch(r"[0-9]{0,18}\.?[0-9]{1,18}\.?", self._left[0])):
            raise self.unexpected(what)
        return float(self._left.popleft().rstrip("."))

    def bus(self) -> int:
        self.takes("BUS")
        return self.names.bus(self.text("a bus"))

    def branch(self) -> tuple[list[int], list[int]]:
        """Its buses, and its one branch or three windings: `FROM BUS 1 TO BUS 2 CIRCUIT 1`, or `1 2 1`."""
        is_spelt_out = self.takes("FROM", "AT")
        buses = [self.bus()]
        is_spelt_out = self.takes("TO") or is_spelt_out
        buses.append(self.bus())
        if self.takes("TO") or (not is_spelt_out and len(self._left) == 2 and self._left[0].isdecimal()):
            buses.append(self.bus())
        has_circuit = self.takes("CIRCUIT", "CKT") or (not is_spelt_out and self._left)
        return buses, self.names.branches(buses, self.text("a circuit") if has_circuit else "1")
