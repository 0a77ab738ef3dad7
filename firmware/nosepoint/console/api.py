"""The JSON interface of docs/console.md, and the figures for the page."""

import asyncio
import json
from collections.abc import Awaitable, Callable
from dataclasses import asdict, replace
from typing import Any

from aiohttp import web

from nosepoint.console.bus_view import find_buses
from nosepoint.console.cache import Cache
from nosepoint.console.history_view import HistorySpan
from nosepoint.console.live import Live
from nosepoint.console.metrics import CONTENT_TYPE, metrics_text
from nosepoint.console.views import Content, Query, View, Views
from nosepoint.console.what_if import Question
from nosepoint.errors import InputError, NoSolutionError
from nosepoint.journal.history.reader import END_OF_TIME_S
from nosepoint.reports.table import Column, Table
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
        views = self._views
        return [
            web.get("/healthz", self._health),
            web.get("/metrics", self._metrics),
            web.get("/api/status", self._status),
            web.get("/api/summary", self._summary),
            web.get("/api/history", self._history),
            web.get("/api/find", self._find),
            web.get(f"/api/{{name:{'|'.join(views.tables)}}}", self._table),
            web.get(f"/api/{{name:{'|'.join(views.csv_tables)}}}.csv", self._csv),
            web.get(f"/api/{{name:{'|'.join(views.curves)}}}", self._curve),
            web.get("/api/events/{id:[0-9]{1,18}}/bundle", self._bundle),
            web.post("/api/what-if", self._what_if),
            web.get(f"/figures/{{name:{'|'.join(views.figures)}}}", self._figure),
        ]

    async def _health(self, _: web.Request) -> web.Response:
        live = self._live
        status = "starting" if live.update is None else "stalled" if live.is_stalled else "ok"
        return web.json_response(
            {"status": status, "age_s": live.age_s}, status=200 if status == "ok" else 503
        )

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

    async def _history(self, request: web.Request) -> web.Response:
        return await self._shared(request, self._views.history, HistorySpan.json)

    async def _find(self, request: web.Request) -> web.Response:
        network, text = self._live.site.network, request.query.get("text", "")
        return _json(encode({"buses": find_buses(network, text) if network else []}))

    async def _table(self, request: web.Request) -> web.Response:
        limit = _whole_number(request, "limit", 1, 10**6)

        def content(table: Table) -> dict[str, Any]:
            columns = [asdict(column) for column in table.columns]
            return {"remark": table.remark, "columns": columns, "rows": table.rows[:limit]}

        return await self._shared(request, self._views.tables[request.match_info["name"]], content)

    async def _csv(self, request: web.Request) -> web.Response:
        name, query = request.match_info["name"], replace(_query_of(request), is_whole=True)

        async def make() -> bytes:
            return await asyncio.to_thread(_csv_of, await self._views.csv_tables[name](query))

        body = await _in_time(self._cache.get(("csv", name, query), make))
        return web.Response(
            body=body, content_type="text/csv", charset="utf-8", headers=_saved_as(f"{name}.csv")
        )

    async def _curve(self, request: web.Request) -> web.Response:
        return await self._shared(request, self._views.curves[request.match_info["name"]], asdict)

    async def _figure(self, request: web.Request) -> web.Response:
        return await self._shared(request, self._views.figures[request.match_info["name"]], dict)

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
            return _json(_encoded(await _in_time(self._views.what_if(question))))

    async def _shared(
        self,
        request: web.Request,
        make: Callable[[Query], Awaitable[View[Content]]],
        to_json: Callable[[Content], dict[str, Any]],
    ) -> web.Response:
        query = _query_of(request)

        async def encoded() -> bytes:
            view = await make(query)
            return _encoded(view.of(to_json(view.content)))

        key = request.path, query, request.query.get("limit")
        return _json(await _in_time(self._cache.get(key, encoded)))


def _query_of(request: web.Request) -> Query:
    return Query(
        bus=_whole_number(request, "bus", 0, 10**18),
        seconds=_whole_number(request, "seconds", 1, END_OF_TIME_S) or Query.seconds,
        since_s=_whole_number(request, "since", 0, END_OF_TIME_S),
        until_s=_whole_number(request, "until", 1, END_OF_TIME_S),
    )


def _csv_of(view: View[Table]) -> bytes:
    """A file is read far from the page, so every row says whether it can be trusted."""
    table = view.content
    if "margin_trusted" not in view.more:
        return table.csv()
    trust = {"margin_trusted": view.more["margin_trusted"] and not view.more["sps_blocks"]}
    return Table(
        [*table.columns, Column("margin_trusted", "Trusted")], [row | trust for row in table.rows]
    ).csv()


async def _in_time(pending: Awaitable[Any]) -> Any:
    try:
        return await asyncio.wait_for(pending, _PATIENCE_S)
    except asyncio.TimeoutError:
        raise NoSolutionError("the computer has no time to spare, and protection comes first") from None


def _encoded(view: View[dict[str, Any]]) -> bytes:
    return encode({"time": view.time, **view.more, **view.content})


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
