"""The console's token and certificate, as read at a start or a reload."""

import os
import socket
import ssl
from dataclasses import dataclass, field
from pathlib import Path

from nosepoint.console.certificate import Certificate, self_signed
from nosepoint.errors import InputError
from nosepoint.journal.folder import journal_directory
from nosepoint.site.loader import LoadedSite
from nosepoint.textfiles import decode_text, path_in, read_bytes

TOKEN_VARIABLE = "NOSEPOINT_CONSOLE_TOKEN"

_SHORTEST_TOKEN, _LONGEST_TOKEN = 16, 512
_LARGEST_FILE_BYTES = 2**20
_MAKE_A_TOKEN = "`openssl rand -hex 24` makes one"


@dataclass(frozen=True)
class Credentials:
    host_names: frozenset[str]  # to which the console answers, besides addresses
    token: str | None = field(repr=False)
    certificate: Certificate | None


def read_credentials(site: LoadedSite, host: str, on_loopback: bool) -> Credentials:
    settings, token, certificate = site.settings.console, _read_token(site), _read_certificate(site)
    if token is None and not on_loopback:
        raise InputError(
            f"On {host} the console needs a token. Put one in {TOKEN_VARIABLE}, or in a file "
            f"that `console.token_file` names; {_MAKE_A_TOKEN}."
        )
    given = ["localhost", host, *settings.host_names, *([] if on_loopback else [socket.gethostname()])]
    names = frozenset(name.strip("[]").lower() for name in given)
    if certificate is None and (not on_loopback if settings.tls is None else settings.tls):
        certificate = self_signed(journal_directory(site), names | {"127.0.0.1", "::1"})
    return Credentials(names, token, certificate)


def named_file(site: LoadedSite, key: str) -> Path | None:
    """The file that a key of the `console` section names."""
    if (name := getattr(site.settings.console, key)) is None:
        return None
    path = path_in(site.path.parent if site.path else Path(), name).absolute()
    if not (path.is_file() and os.access(path, os.R_OK)):
        raise site.file.error(
            ["console", key], f"cannot read {path}. A path starts at the site file's folder."
        )
    return path


def _read_token(site: LoadedSite) -> str | None:
    path = named_file(site, "token_file")
    if path is None and not os.environ.get(TOKEN_VARIABLE):
        return None
    token = (
        decode_text(read_bytes(path, _LARGEST_FILE_BYTES)) if path else os.environ[TOKEN_VARIABLE]
    ).strip()
    is_one_word = all("!" <= letter <= "~" for letter in token)
    if not (is_one_word and _SHORTEST_TOKEN <= len(token) <= _LONGEST_TOKEN):
        raise InputError(
            f"{path or TOKEN_VARIABLE}: the console's token must be one word of {_SHORTEST_TOKEN} to "
            f"{_LONGEST_TOKEN} ASCII characters; {_MAKE_A_TOKEN}."
        )
    return token


def _read_certificate(site: LoadedSite) -> Certificate | None:
    chain, key = named_file(site, "certificate_file"), named_file(site, "key_file")
    if chain is None:
        return None
    certificate = Certificate(
        read_bytes(chain, _LARGEST_FILE_BYTES), read_bytes(key or chain, _LARGEST_FILE_BYTES)
    )
    try:
        certificate.server_context()
    except ssl.SSLError:
        problem = "give a certificate and its own key (`key_file`), both as PEM, the key with no passphrase."
        raise site.file.error(["console", "certificate_file"], problem) from None
    return certificate
