"""The console's TLS certificate, and the one that it signs for itself when the site names none."""

import ipaddress
import os
import ssl
import sys
from collections.abc import Iterator, Set
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryFile

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

_CERTIFICATE, _KEY = "self-signed.pem", "self-signed.key"
# The clock may not be set yet, and nobody would renew it. The end is RFC 5280's "no expiry".
_VALID_FROM, _VALID_UNTIL = datetime(2020, 1, 1), datetime(9999, 12, 31, 23, 59, 59)


@dataclass(frozen=True)
class Certificate:
    """Held as PEM and not as paths, so that a console which restarts does not depend on the disk."""

    chain: bytes
    key: bytes = field(repr=False)
    remark: str = field(default="", compare=False)  # what a user needs to know in order to trust it

    def server_context(self) -> ssl.SSLContext:
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        with _as_path(self.chain) as chain, _as_path(self.key) as key:
            context.load_cert_chain(chain, key, password="")  # or OpenSSL would ask at the terminal
        return context


@contextmanager
def _as_path(content: bytes) -> Iterator[str]:
    """`ssl` reads certificates only from a path."""
    with os.fdopen(os.memfd_create("pem"), "w+b") if sys.platform == "linux" else TemporaryFile() as file:
        file.write(content)
        file.seek(0)
        yield f"/dev/fd/{file.fileno()}"


def self_signed(folder: Path, names: Set[str]) -> Certificate:
    """The one in the folder for as long as it covers the names, since clients pin it."""
    wanted = [_subject_name(name) for name in sorted(names - {"0.0.0.0", "::"}) if name.isascii()]
    certificate, where = _kept(folder, wanted), f"kept in {folder / _CERTIFICATE}"
    if certificate is None:
        certificate = _issue(wanted)
        try:
            _keep(folder, certificate)
        except OSError as error:  # no reason to leave a grid unprotected
            where = f"good for this run only, since {folder} cannot be written: {error.strerror}"
    digest = x509.load_pem_x509_certificate(certificate.chain).fingerprint(hashes.SHA256())
    return replace(certificate, remark=f"self-signed certificate, {where}, SHA-256 {digest.hex(':').upper()}")


def _subject_name(name: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(name))
    except ValueError:
        return x509.DNSName(name)


def _kept(folder: Path, names: list[x509.GeneralName]) -> Certificate | None:
    with suppress(OSError, ValueError, x509.ExtensionNotFound):
        kept = Certificate((folder / _CERTIFICATE).read_bytes(), (folder / _KEY).read_bytes())
        extensions = x509.load_pem_x509_certificate(kept.chain).extensions
        kept.server_context()
        if set(names) <= set(extensions.get_extension_for_class(x509.SubjectAlternativeName).value):
            return kept
    return None


def _issue(names: list[x509.GeneralName]) -> Certificate:
    """It is no authority, so a computer that trusts it trusts this console and nothing else."""
    key, serial = ec.generate_private_key(ec.SECP256R1()), x509.random_serial_number()
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, f"Nosepoint {serial % 2**32:08x}")])
    signed = (
        x509.CertificateBuilder(name, name, key.public_key(), serial, _VALID_FROM, _VALID_UNTIL)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(x509.ExtendedKeyUsage([x509.OID_SERVER_AUTH]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return Certificate(signed.public_bytes(pem), private)


def _keep(folder: Path, certificate: Certificate) -> None:
    """A pair that a crash has torn fails to load, and is made again."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _KEY).unlink(missing_ok=True)
    (folder / _KEY).touch(0o600)
    (folder / _KEY).write_bytes(certificate.key)
    (folder / _CERTIFICATE).write_bytes(certificate.chain)
