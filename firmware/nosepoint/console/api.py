"""The JSON interface of docs/console.md, and the figures for the page."""

import asyncio
import json
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

from aiohttp import web

from nosepoint.console.bus_view import find_buses
from nosepoint.console.cache import Cache
from nosepoint.console.live import Live
from nosepoint.console.metrics import CONTENT_TYPE, metrics_text
from nosepoint.console.views import CURVES, FIGURES, GRID_TABLES, SITE_TABLES, Query, Views
from nosepoint.console.what_if import Question
from nosepoint.errors import InputError, NoSolutionError
from nosepoint.journal.history.reader import END_OF_TIME_S
from nosepoint.site.settings_file import SettingsFile

_WAITING_WHAT_IFS = 4
_PATIENCE_S = 60


def refusal(status: int, message: str) -> web.Response:
    return web.json_response({"error": message}, status=status)


def encode(value: object) -> bytes:
    return json.dumps(value, allow_nan=False, separators=(",", ":")).encode()


class Api:
    def __init__(self, live: Live, views: Views) -> None:
        self._live, self._views, self._cache = live, views, Cache()
        self._what_ifs = asyncio.Semaphore(_WAITING_WHAT_IFS)

    def routes(self) -> list[web.RouteDef]:
        views, tables = self._views, "|".join((*SITE_TABLES, *GRID_TABLES))
        return [
            web.get("/healthz", self._health),
            web.get("/metrics", self._metrics),
            web.get("/api/status", self._status),
            web.get("/api/summary", self._summary),
            web.get("/api/find", self._find),
            web.get(f"/api/{{name:{tables}|{'|'.join(CURVES)}}}", partial(self._shared, views.json)),
            web.get(f"/api/{{name:{tables}}}.csv", self._csv),
            web.get("/api/events/{id:[0-9]{1,18}}/bundle", self._bundle),
            web.post("/api/what-if", self._what_if),
            web.get(f"/figures/{{name:{'|'.join(FIGURES)}}}", partial(self._shared, views.figure)),
        ]

    async def _health(self, _: web.Request) -> web.Response:
        live = self._live
        status = "starting" if live.update is None else "stalled" if live.is_stalled else "ok"
        code = 200 if status == "ok" else 503
        return web.json_response({"status": status, "age_s": live.age_s}, status=code)

    async def _metrics(self, _: web.Request) -> web.Response:
        async def make() -> bytes:
            return metrics_text(self._live)

        body = await self._cache.get("metrics", make)
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE})

    async def _status(self, _: web.Request) -> web.Response:
        if (status := self._live.status()) is None:
            raise NoSolutionError("no frame has been decided yet")
        return _json(encode(status))

    async def _summary(self, _: web.Request) -> web.Response:
        return _json(encode(self._live.summary()))

    async def _find(self, request: web.Request) -> web.Response:
        network, text = self._live.site.network, request.query.get("text", "")
        return _json(encode({"buses": find_buses(network, text) if network else []}))

    async def _csv(self, request: web.Request) -> web.Response:
        name, query = request.match_info["name"], _query_of(request)
        body = await _in_time(self._cache.get((request.path, query), partial(self._views.csv, name, query)))
        headers = _saved_as(f"{name}.csv")
        return web.Response(body=body, content_type="text/csv", charset="utf-8", headers=headers)

    async def _bundle(self, request: web.Request) -> web.StreamResponse:
        if (path := await self._views.bundle(int(request.match_info["id"]))) is None:
            return refusal(404, "that event has no bundle, or not yet")
        return web.FileResponse(path, headers=_saved_as(path.name))

    async def _what_if(self, request: web.Request) -> web.Response:
        try:
            given = json.loads(await request.read())
        except (ValueError, RecursionError):
            given = None
        if not isinstance(given, dict):
            raise InputError('Send a JSON object, such as {"outage": "branch 3"}.')
        question = SettingsFile.of_mapping(given, "the what-if").validate(Question)
        if self._what_ifs.locked():
            return refusal(429, "too many what-ifs are waiting; try again shortly")
        async with self._what_ifs:
            return _json(encode(await _in_time(self._views.what_if(question))))

    async def _shared(
        self, view: Callable[[str, Query], Awaitable[object]], request: web.Request
    ) -> web.Response:
        query = _query_of(request)

        async def encoded() -> bytes:
            return encode(await view(request.match_info["name"], query))

        return _json(await _in_time(self._cache.get((request.path, query), encoded)))


def _query_of(request: web.Request) -> Query:
    return Query(
        bus=_whole_number(request, "bus", 0, 10**18),
        seconds=_whole_number(request, "seconds", 1, END_OF_TIME_S) or Query.seconds,
        since_s=_whole_number(request, "since", 0, END_OF_TIME_S),
        until_s=_whole_number(request, "until", 1, END_OF_TIME_S),
        limit=_whole_number(request, "limit", 1, 10**6),
    )


async def _in_time(pending: Awaitable[Any]) -> Any:
    try:
        return await asyncio.wait_for(pending, _PATIENCE_S)
    except asyncio.TimeoutError:
        raise NoSolutionError("the computer has no time to spare, and protection comes first") from None


def _json(body: bytes) -> web.Response:
    return web.Response(body=body, content_type="application/json")


def _saved_as(name: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{name}"'}


def _whole_number(request: web.Request, key: str, least: int, most: int) -> int | None:
    if (text := request.query.get(key)) is None:
        return None
    if not (text.isdecimal() and len(text) < 20 and least <= int(text) <= most):
        raise InputError(f"`{key}` must be a whole number from {least} to {most}.")
    return int(text)
