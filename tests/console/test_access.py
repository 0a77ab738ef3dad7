import shutil
import socket
import ssl
import subprocess
import sys
from contextlib import closing, suppress
from pathlib import Path

import pytest

from nosepoint.console import listener
from nosepoint.console.credentials import TOKEN_VARIABLE, read_credentials
from nosepoint.console.listener import open_listener
from nosepoint.errors import InputError
from tests.console.support import eventually, request, serving

TOKEN = "a-token-for-this-test-only"
PATHS = ["/", "/api/status", "/api/stream", "/api/buses.csv", "/api/events/1/bundle", "/metrics", "/healthz"]


def make_certificate(folder, name):
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=console"
    more = f"-addext subjectAltName=IP:127.0.0.1 -out {name}.pem -keyout {name}.key"
    subprocess.run(f"{command} {more}".split(), cwd=folder, check=True, capture_output=True)


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:1", 200),
        ("LOCALHOST.", 200),
        ("[::1]:8470", 200),
        ("console.example", 200),
        ("other.example", 403),
        ("127.0.0.1.other.example", 403),
        ("localhost@other.example", 403),
        ("192.0.2.1", 403),
    ],
)
def test_only_its_own_names_are_answered(in_alarm, host, status):
    assert in_alarm.get("/api/status", Host=host).status == status


def test_other_sites_may_only_link_to_it(in_alarm):
    assert in_alarm.get("/api/status", Origin=in_alarm.url.rstrip("/")).status == 200
    for origin in ("http://other.example", "null", "http://127.0.0.1:1"):
        for path in PATHS:
            assert in_alarm.get(path, Origin=origin).status == 403
        assert in_alarm.get("/api/what-if", method="POST", body="{}", Origin=origin).status == 403
    assert in_alarm.get("/api/status", Sec_Fetch_Site="cross-site").status == 403
    page = in_alarm.get("/", Sec_Fetch_Site="cross-site", Sec_Fetch_Mode="navigate")
    assert page.status == 200
    assert "frame-ancestors 'none'" in page.headers["Content-Security-Policy"]


@pytest.mark.parametrize("path", ["/api/reset", "/api/arm", "/api/trip", "/api/status", "/api/shedding"])
def test_nothing_takes_an_order(in_alarm, path):
    assert {in_alarm.get(path, method=method).status for method in ("POST", "PUT", "DELETE")} <= {404, 405}


def test_a_token_over_tls(rig, tmp_path):
    make_certificate(tmp_path, "console")
    (tmp_path / "token").write_bytes(f"\ufeff{TOKEN}\r\n".encode())
    files = {"token_file": "token", "certificate_file": "console.pem", "key_file": "console.key"}
    trusting = ssl.create_default_context(cafile=tmp_path / "console.pem")
    with serving(rig, rig.write_site(live=False, console=files)) as served:

        def get(path, **more):
            return request(served.url, path, tls=trusting, **more)

        assert served.url.startswith("https://127.0.0.1:")
        assert {get(path).status for path in [*PATHS, f"/api/summary?token={TOKEN}"]} == {401}
        for wrong in ("", TOKEN[:-1], "é"):
            assert get("/metrics", Authorization=f"Bearer {wrong}").status == 401
        assert get("/metrics", Authorization=f"Bearer {TOKEN}").status == 200
        form = {"method": "POST", "Content_Type": "application/x-www-form-urlencoded"}
        assert "Set-Cookie" not in get("/login", body="token=wrong", **form).headers
        cookie, *flags = get("/login", body=f"token={TOKEN}", **form).headers["Set-Cookie"].split("; ")
        assert {"HttpOnly", "Secure", "SameSite=Strict"} <= set(flags)
        assert TOKEN not in cookie
        assert get("/metrics", Cookie=cookie).status == 200
        assert get("/metrics", Cookie=cookie[:-1]).status == 401
        other = get("/login", body=f"token={TOKEN}", **form).headers["Set-Cookie"].partition(";")[0]
        assert get("/logout", method="POST", Cookie=cookie).status == 200
        served.console.process.kill()
        served.console.process.wait()
        assert [get("/metrics", Cookie=each).status for each in (cookie, other)] == [401, 200]


def test_off_loopback_a_site_file_with_only_a_token_gets_tls(tmp_path):
    unshare = ["unshare", "--map-root-user", "--net"]
    if not all(map(shutil.which, ["unshare", "ip", "curl"])) or subprocess.run([*unshare, "true"]).returncode:
        pytest.skip("needs ip, curl, and the right to make a network namespace")
    command = [*unshare, sys.executable, "-m", "tests.console.off_loopback", tmp_path]
    finished = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr


def test_its_own_certificate_lasts_until_a_name_is_added_or_it_is_damaged(rig, tmp_path, monkeypatch):
    def certificate(**console):
        return read_credentials(rig.write_site(live=False, console=console), "0.0.0.0", False).certificate

    monkeypatch.setenv(TOKEN_VARIABLE, TOKEN)
    first = certificate()
    assert (rig.journal / "self-signed.key").stat().st_mode & 0o777 == 0o600
    assert certificate() == first
    second = certificate(host_names=["north.example", "10.1.2.3"])
    assert certificate() == second != first
    (rig.journal / "self-signed.key").write_bytes(first.key)
    assert certificate() not in (first, second)
    assert certificate(tls=False) is None
    shutil.rmtree(rig.journal)
    rig.journal.touch()
    assert "for this run only" in certificate().remark


def test_a_reload_applies_a_new_token_and_refuses_what_it_cannot_apply(rig, tmp_path):
    def status_with(token, **more):
        with suppress(ConnectionError):  # while the console starts again
            return served.get("/metrics", Authorization=f"Bearer {token}", **more).status

    def refusal_of(**console):
        rig.write_site(console=settings | console)
        before = served.appliance.alarms.active.get("reload")
        served.appliance.reload()
        return eventually(lambda: (now := served.appliance.alarms.active.get("reload")) != before and now)

    (tmp_path / "token").write_text(TOKEN)
    settings = {"token_file": "token"}
    with serving(rig, rig.write_site(console=settings)) as served:
        form = {"method": "POST", "Content_Type": "application/x-www-form-urlencoded"}
        cookie = served.get("/login", body=f"token={TOKEN}", **form).headers["Set-Cookie"].partition(";")[0]
        assert "console.port: it changes only at a restart" in refusal_of(port=1)
        (tmp_path / "token").write_text("short")
        assert "token must be one word" in refusal_of()
        assert status_with(TOKEN) == 200

        (tmp_path / "token").write_text(TOKEN.upper())
        rig.write_site(console=settings | {"host_names": ["new.example"]})
        served.appliance.reload()
        eventually(lambda: status_with(TOKEN) == 401)
        assert status_with(TOKEN.upper(), Host="new.example") == 200
        assert served.get("/metrics", Cookie=cookie).status == 401


@pytest.mark.parametrize("host", ["0.0.0.0", "::"])
def test_off_loopback_it_does_not_listen_without_a_token(rig, host):
    with pytest.raises(InputError, match=f"needs a token.*{TOKEN_VARIABLE}"):
        open_listener(rig.write_site(live=False), host, 0)


def test_bad_tokens_and_certificates_are_explained(rig, tmp_path, monkeypatch):
    for name in ("one", "other"):
        make_certificate(tmp_path, name)
    for settings, message in [
        ({"token_file": "missing"}, r"site.yaml, line \d+, console.token_file: cannot read"),
        ({"token_file": "~no-such-user/token"}, "console.token_file: cannot read"),
        ({"token_file": "one.pem"}, "one.pem: the console's token must be one word"),
        ({"certificate_file": "one.pem", "key_file": "other.key"}, "a certificate and its own key"),
        ({"key_file": "one.key"}, "key_file needs certificate_file"),
        ({"certificate_file": "one.pem", "tls": False}, "certificate_file is for TLS"),
    ]:
        with pytest.raises(InputError, match=message):
            open_listener(rig.write_site(live=False, console=settings), port=0)
    monkeypatch.setenv(TOKEN_VARIABLE, "short")
    with pytest.raises(InputError, match=f"{TOKEN_VARIABLE}: .* 16 to 512"):
        open_listener(rig.write_site(live=False), port=0)


def test_a_port_that_is_taken_is_an_error_only_when_it_was_asked_for(rig, monkeypatch):
    site = rig.write_site(live=False)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(InputError, match=f"port {port}: Address already in use"):
            open_listener(site, port=port)
        monkeypatch.setattr(listener, "DEFAULT_PORT", port)
        with closing(open_listener(site)) as opened:
            assert opened.on_loopback
            assert opened.socket.getsockname()[1] != port
            assert opened.announcement.endswith(f"(port {port} is taken)")
