"""The browsers that are signed in: across restarts, until they sign out or the token changes."""

import hmac
import secrets
from contextlib import suppress
from pathlib import Path

from nosepoint.writing import replacing

_MOST_SESSIONS = 1000


class Sessions:
    """The file holds each cookie's HMAC under the token: enough to know a cookie, and not to make one."""

    def __init__(self, journal: Path, token: str) -> None:
        self._path, self._key = journal / "console-sessions", token.encode()
        self._digests: list[str] = []
        with suppress(OSError, ValueError):
            self._digests = self._path.read_text().split()
        self.cookie_name = f"nosepoint-{self._digest('name')[:8]}"  # two consoles may share a computer

    def __contains__(self, cookie: str) -> bool:
        return self._digest(cookie) in self._digests

    def begin(self) -> str:
        cookie = secrets.token_urlsafe()
        self._store([*self._digests, self._digest(cookie)][-_MOST_SESSIONS:])
        return cookie

    def end(self, cookie: str) -> None:
        if cookie in self:
            self._store([digest for digest in self._digests if digest != self._digest(cookie)])

    def _digest(self, text: str) -> str:
        return hmac.new(self._key, text.encode(errors="replace"), "sha256").hexdigest()

    def _store(self, digests: list[str]) -> None:
        """On a full disk the old list goes, so that a restart cannot bring an ended session back."""
        self._digests = digests
        with suppress(OSError):
            self._path.unlink(missing_ok=True)
            with replacing(self._path) as file:
                file.write("\n".join(digests).encode())
