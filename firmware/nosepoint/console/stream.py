"""Server-sent events. Each client gets the latest summary when it is ready for one, so nothing queues up."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

from aiohttp import web

from nosepoint.console.api import encode, refusal
from nosepoint.console.live import Live

_MOST_CLIENTS = 200
_STUCK_AFTER_S = 10


class Stream:
    def __init__(self, live: Live, admits: Callable[[web.Request], bool]) -> None:
        self._live, self._admits, self._clients = live, admits, 0
        self._message, self._superseded = b"", asyncio.Event()

    def publish(self) -> None:
        if self._clients:
            self._message = b"data: " + encode(self._live.summary()) + b"\n\n"
            superseded, self._superseded = self._superseded, asyncio.Event()
            superseded.set()

    async def follow(self, request: web.Request) -> web.StreamResponse:
        if self._clients >= _MOST_CLIENTS:
            return refusal(429, "too many clients follow the stream")
        response = web.StreamResponse(
            headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}
        )
        self._clients += 1
        try:
            self.publish()
            with suppress(ConnectionError, asyncio.TimeoutError):
                await response.prepare(request)
                while self._admits(request):  # until it signs out
                    superseded = self._superseded
                    await asyncio.wait_for(response.write(self._message), _STUCK_AFTER_S)
                    await superseded.wait()
        finally:
            self._clients -= 1
        if request.transport:
            request.transport.abort()
        return response
