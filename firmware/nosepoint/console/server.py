"""The console's process: it takes the appliance's updates, and serves the page and the interfaces."""

import asyncio
import logging
import os
import pickle
import socket
import threading
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

from aiohttp import web
from aiohttp.typedefs import Handler

from nosepoint.console.access import STATIC, Access
from nosepoint.console.api import Api, refusal
from nosepoint.console.live import Live
from nosepoint.console.messages import ServerSetup, SiteFacts, Update
from nosepoint.console.solver_process import SolverProcess, lower_priority
from nosepoint.console.stream import Stream
from nosepoint.console.views import Views
from nosepoint.errors import InputError, NoSolutionError
from nosepoint.reports.drawing import plotly_script

_HEARTBEAT_S = 0.5
_LARGEST_REQUEST_BYTES = 4096


def serve(channel_descriptor: int, listener_descriptor: int) -> None:
    channel, listener = socket.socket(fileno=channel_descriptor), socket.socket(fileno=listener_descriptor)
    incoming = channel.makefile("rb")
    logging.getLogger("aiohttp").setLevel(logging.CRITICAL)  # or any client could fill the appliance's log
    with suppress(EOFError, pickle.UnpicklingError, ConnectionError):
        start, site = pickle.load(incoming), pickle.load(incoming)
        solver = SolverProcess(start, [channel, listener])
        live = Live(start.settings, site, needs_token=start.credentials.token is not None)
        asyncio.run(_serve(start, live, solver, channel, incoming, listener))


async def _serve(
    start: ServerSetup,
    live: Live,
    solver: SolverProcess,
    channel: socket.socket,
    incoming: BinaryIO,
    listener: socket.socket,
) -> None:
    access, loop = Access(start), asyncio.get_running_loop()
    stream = Stream(live, access.admits)
    api = Api(live, Views(live, solver, start.journal))
    runner = web.AppRunner(_application(access, api, stream), access_log=None)
    await runner.setup()
    certificate = start.credentials.certificate
    tls = certificate.server_context() if certificate else None
    await web.SockSite(runner, listener, ssl_context=tls).start()

    def take(message: Update | SiteFacts) -> None:
        if isinstance(message, SiteFacts):
            live.site = message
        else:
            live.take(message)
            stream.publish()

    def listen() -> None:
        try:
            while True:
                loop.call_soon_threadsafe(take, pickle.load(incoming))
        finally:
            os._exit(0)

    if start.low_priority:
        lower_priority(idle_cores_only=False)
    threading.Thread(target=listen, daemon=True).start()
    channel.sendall(b"!")
    while not solver.lost:
        await asyncio.sleep(_HEARTBEAT_S)
        if live.update is None or time.monotonic() - live.update.sent_s > _HEARTBEAT_S:
            stream.publish()  # so that a client can tell a stalled appliance from a lost connection
    os._exit(1)  # the appliance starts a new console


def _application(access: Access, api: Api, stream: Stream) -> web.Application:
    app = web.Application(client_max_size=_LARGEST_REQUEST_BYTES)
    access.install(app)
    app.middlewares.append(_explain)
    app.add_routes(api.routes())
    app.router.add_get("/api/stream", stream.follow, allow_head=False)
    files = {f"/static/{path.name}": path for path in STATIC.iterdir()}
    files |= {"/": STATIC / "index.html", "/static/plotly.js": plotly_script()}
    app.add_routes(web.get(address, partial(_send, path)) for address, path in files.items())
    return app


async def _send(path: Path, _: web.Request) -> web.FileResponse:
    return web.FileResponse(path)


@web.middleware
async def _explain(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except web.HTTPError as error:
        return refusal(error.status, error.reason.lower())
    except InputError as error:
        return refusal(400, str(error))
    except (NoSolutionError, OSError) as error:
        return refusal(503, str(error))
    except Exception as error:
        return refusal(500, repr(error))
