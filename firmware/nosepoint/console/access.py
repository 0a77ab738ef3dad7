"""Who may look: the Host and Origin checks, the token, and the headers that confine a page."""

import hmac
import ipaddress
import re
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

from nosepoint.console.api import refusal
from nosepoint.console.messages import ServerSetup
from nosepoint.console.sessions import Sessions

STATIC = Path(__file__).parent / "static"

_HEADERS = {
    # Plotly styles its elements inline.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
}
_OPEN_PATHS = {"/login", "/static/console.css", "/static/icon.svg"}
_COOKIE_LIFE_S = 400 * 86_400  # a wall display has nobody to type the token again
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+?)\.?)(?::[0-9]{1,5})?")


class Access:
    def __init__(self, start: ServerSetup) -> None:
        self._token, self._names = start.credentials.token, start.credentials.host_names
        self._on_loopback, self._secure = start.on_loopback, start.credentials.certificate is not None
        self._sessions = Sessions(start.journal, self._token or "")

    def install(self, app: web.Application) -> None:
        @web.middleware
        async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
            refused = self._refusal(request)
            return await handler(request) if refused is None else refused

        app.middlewares.append(guard)
        app.on_response_prepare.append(_add_security_headers)
        app.add_routes([web.get("/login", _login_page), web.post("/login", self._sign_in)])
        app.router.add_post("/logout", self._sign_out)

    def _refusal(self, request: web.Request) -> web.Response | None:
        host = request.headers.get("Host", "").lower()
        if not self._is_our_name(host):
            return refusal(403, "unknown Host; if it is the console's, add it to `console.host_names`")
        if _comes_from_elsewhere(request, host):
            return refusal(403, "requests from other sites are refused")
        if request.path in _OPEN_PATHS or self.admits(request):
            return None
        if request.path == "/" and "text/html" in request.headers.get("Accept", ""):
            return _see_other("/login")
        refused = refusal(401, "send the console's token, as `Authorization: Bearer TOKEN`")
        refused.headers["WWW-Authenticate"] = "Bearer"
        return refused

    def _is_our_name(self, host: str) -> bool:
        """A name that an outside page controls can be pointed at this computer. An address cannot."""
        if (match := _HOST.fullmatch(host)) is None:
            return False
        name = match[1] or match[2]
        if name in self._names:
            return True
        try:
            return ipaddress.ip_address(name).is_loopback or not self._on_loopback
        except ValueError:
            return False

    def admits(self, request: web.Request) -> bool:
        if self._token is None:
            return True
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return _same(given.strip(), self._token)
        return request.cookies.get(self._sessions.cookie_name, "") in self._sessions

    async def _sign_in(self, request: web.Request) -> web.Response:
        """A browser carries the address's fragment, which names the view, through these redirects."""
        try:
            given = str((await request.post()).get("token", ""))
        except (ValueError, LookupError):
            given = ""
        response = _see_other("/")
        if self._token is None:
            return response
        if not _same(given.strip(), self._token):
            return _see_other("/login?wrong")
        # Behind a proxy that holds the certificate, only the browser's Origin shows that it uses TLS.
        secure = self._secure or request.headers.get("Origin", "").startswith("https:")
        name, cookie = self._sessions.cookie_name, self._sessions.begin()
        response.set_cookie(
            name, cookie, max_age=_COOKIE_LIFE_S, httponly=True, samesite="Strict", secure=secure
        )
        return response

    async def _sign_out(self, request: web.Request) -> web.Response:
        self._sessions.end(request.cookies.get(self._sessions.cookie_name, ""))
        response = web.json_response({})
        response.del_cookie(self._sessions.cookie_name)
        return response


def _comes_from_elsewhere(request: web.Request, host: str) -> bool:
    """Another site may link to the page, and that is all."""
    headers = request.headers
    if "Origin" in headers:
        return headers["Origin"].lower() not in (f"http://{host}", f"https://{host}")
    is_link = headers.get("Sec-Fetch-Mode") == "navigate" and request.path in ("/", "/login")
    return headers.get("Sec-Fetch-Site") in ("cross-site", "same-site") and not is_link


def _same(given: str, secret: str) -> bool:
    return given.isascii() and hmac.compare_digest(given, secret)


def _see_other(location: str) -> web.Response:
    return web.Response(status=303, headers={"Location": location})


async def _login_page(request: web.Request) -> web.Response:
    page = (STATIC / "login.html").read_text("utf-8")
    shown = page.replace(" hidden>", ">") if "wrong" in request.query else page
    return web.Response(text=shown, content_type="text/html")


async def _add_security_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
    response.headers["Cache-Control"] = "no-cache" if isinstance(response, web.FileResponse) else "no-store"
    response.headers["Server"] = "Nosepoint"
