import socket
import ssl
import subprocess
from contextlib import closing

import pytest

from nosepoint.console import entrance
from nosepoint.console.entrance import TOKEN_VARIABLE, open_entrance
from nosepoint.errors import InputError
from tests.console.support import request, serving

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


@pytest.mark.parametrize("host", ["0.0.0.0", "::"])
def test_off_loopback_it_does_not_listen_without_a_token(rig, host):
    with pytest.raises(InputError, match=f"needs a token.*{TOKEN_VARIABLE}"):
        open_entrance(rig.write_site(live=False), host, 0)


def test_bad_tokens_and_certificates_are_explained(rig, tmp_path, monkeypatch):
    for name in ("one", "other"):
        make_certificate(tmp_path, name)
    for settings, message in [
        ({"token_file": "missing"}, r"site.yaml, line \d+, console.token_file: cannot read"),
        ({"token_file": "one.pem"}, "one.pem: the console's token must be one word"),
        ({"certificate_file": "one.pem", "key_file": "other.key"}, "a certificate and its own key"),
        ({"key_file": "one.key"}, "key_file needs certificate_file"),
    ]:
        with pytest.raises(InputError, match=message):
            open_entrance(rig.write_site(live=False, console=settings), port=0)
    monkeypatch.setenv(TOKEN_VARIABLE, "short")
    with pytest.raises(InputError, match=f"{TOKEN_VARIABLE}: .* 16 to 512"):
        open_entrance(rig.write_site(live=False), port=0)


def test_a_port_that_is_taken_is_an_error_only_when_it_was_asked_for(rig, monkeypatch):
    site = rig.write_site(live=False)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(InputError, match=f"port {port}: Address already in use"):
            open_entrance(site, port=port)
        monkeypatch.setattr(entrance, "DEFAULT_PORT", port)
        with closing(open_entrance(site)) as opened:
            assert opened.on_loopback
            assert opened.listener.getsockname()[1] != port
            assert opened.announcement.endswith(f"(port {port} is taken)")
