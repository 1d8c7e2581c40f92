"""The preview's web server. It runs on a thread of its own, and no viewer can hold up another."""

import asyncio
import json
import logging
import socket
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from importlib.resources import files
from pathlib import PurePath

from aiohttp import web
from aiohttp.typedefs import Handler

from ..kernels.errors import UsageError
from ..stream.live.session import Session, Shown
from ..stream.stills.write import encode_still
from .access import PAGES, Access
from .controls import apply_change, catalogue
from .state import describe, source_name

_PARTS = ("page.css", "page.js", "controls.js", "chart.js", "viewer.js", "status.js", "view.css", "view.js")
_ASSETS = PAGES | {f"/{name}": name for name in _PARTS}
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_MAX_BODY_BYTES = 8192
_POLL_S = 1.0  # The longest that a request for a frame is kept waiting.
_UNSENT_BYTES = 16_384
_STOPPING_S = 0.3
# A malformed request is the sender's business, and not worth a traceback on the user's terminal.
_LOG = logging.getLogger(__name__)
_LOG.addFilter(lambda record: not record.exc_info or "aiohttp" not in type(record.exc_info[1]).__module__)


class Server:
    def __init__(self, session: Session, listener: socket.socket, access: Access) -> None:
        self._session, self._listener, self._access = session, listener, access
        self._catalogue = json.dumps(catalogue(session.tuning.look.as_published))
        self._assets = {name: files(__package__).joinpath(name).read_bytes() for name in _ASSETS.values()}
        self._news, self._stopping = asyncio.Event(), asyncio.Event()
        self._loop: Future[asyncio.AbstractEventLoop] = Future()
        self._thread = threading.Thread(target=self._run, name="tonestream-server", daemon=True)

    def start(self) -> None:
        self._thread.start()
        self._loop.result()
        self._session.on_shown = lambda: self._call(self._announce)

    def close(self) -> None:
        if self._loop.done():
            self._call(self._stopping.set)
            self._thread.join(_STOPPING_S)

    def _call(self, action: Callable[[], None]) -> None:
        with suppress(RuntimeError):  # The loop has closed.
            self._loop.result().call_soon_threadsafe(action)

    def _run(self) -> None:
        try:
            asyncio.run(self._serve())
        except BaseException as error:
            if self._loop.done():
                raise
            self._loop.set_exception(error)

    async def _serve(self) -> None:
        application = web.Application(middlewares=[self._guard], client_max_size=_MAX_BODY_BYTES)
        application.on_response_prepare.append(_add_headers)
        application.add_routes(
            [
                *(web.get(route, self._asset) for route in _ASSETS),
                web.get("/operators", self._operators),
                web.get("/state", self._state),
                web.post("/control", self._control),
                web.get("/frame", self._frame),
                web.get("/stream.mjpg", self._stream, allow_head=False),
                web.get("/snapshot.png", self._snapshot),
                web.get("/look.cube", self._cube),
            ]
        )
        runner = web.AppRunner(
            application, access_log=None, logger=_LOG, handler_cancellation=True, shutdown_timeout=0.05
        )
        await runner.setup()
        await web.SockSite(runner, self._listener).start()
        self._loop.set_result(asyncio.get_running_loop())
        await self._stopping.wait()
        await runner.cleanup()

    def _announce(self) -> None:
        news, self._news = self._news, asyncio.Event()
        news.set()

    async def _next(self, is_wanted: Callable[[Shown], bool]) -> Shown:
        """The latest picture, once it is one that is wanted. Those in between are never queued."""
        while not ((shown := self._session.shown) and is_wanted(shown)):
            await self._news.wait()
        return shown

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if refusal := self._access.refusal(request):
            return web.Response(status=403, text=refusal)
        return await handler(request)

    async def _asset(self, request: web.Request) -> web.Response:
        name = _ASSETS[request.path]
        response = web.Response(
            body=self._assets[name], content_type=_TYPES[PurePath(name).suffix], charset="utf-8"
        )
        if self._access.token:
            response.set_cookie(self._access.cookie, self._access.token, httponly=True, samesite="Strict")
        return response

    async def _operators(self, _request: web.Request) -> web.Response:
        return web.json_response(text=self._catalogue)

    async def _state(self, _request: web.Request) -> web.Response:
        return web.json_response(describe(self._session))

    async def _control(self, request: web.Request) -> web.Response:
        # Another site cannot send this type without asking first, and is never told yes.
        if request.content_type != "application/json":
            return web.json_response({"error": "Send application/json."}, status=415)
        try:
            apply_change(self._session, json.loads(await request.read()))
        except (ValueError, RecursionError) as error:
            message = str(error) if isinstance(error, UsageError) else "That is not JSON."
            return web.json_response({"error": message}, status=400)
        return await self._state(request)

    async def _frame(self, request: web.Request) -> web.Response:
        """For the page, which asks for each picture when it has drawn the last, so none can pile up.

        With `before`, the untouched picture follows the other in the same body, so that the two stay in step.
        """
        seen, wants_before = request.query.get("seen"), "before" in request.query
        if wants_before:
            self._session.want_before()
        try:
            async with asyncio.timeout(_POLL_S):
                shown = await self._next(lambda shown: str(shown.serial) != seen)
        except TimeoutError:
            return web.Response(status=204)
        return web.Response(
            body=shown.jpeg + (shown.before_jpeg or b"") if wants_before else shown.jpeg,
            content_type="image/jpeg",
            headers={"X-Serial": str(shown.serial), "X-First-Length": str(len(shown.jpeg))},
        )

    async def _stream(self, request: web.Request) -> web.StreamResponse:
        response = web.StreamResponse(headers={"Content-Type": "multipart/x-mixed-replace; boundary=frame"})
        response.force_close()
        if request.transport:
            _keep_little_unsent(request.transport)
        with suppress(ConnectionError):
            await response.prepare(request)
            await response.write(b"--frame\r\n")
            serial = 0
            while True:
                shown = await self._next(lambda shown: shown.serial != serial)  # noqa: B023
                serial, decoded_at = shown.serial, time.time() - (time.monotonic() - shown.ready_at)
                head = (
                    f"Content-Type: image/jpeg\r\nContent-Length: {len(shown.jpeg)}\r\n"
                    f"X-Timestamp: {decoded_at:.6f}\r\n\r\n"
                )
                # The boundary follows at once, since some viewers show a picture only when they see it.
                await response.write(b"".join((head.encode(), shown.jpeg, b"\r\n--frame\r\n")))
        return response

    async def _snapshot(self, _request: web.Request) -> web.Response:
        if self._session.shown is None:
            return web.Response(status=503, text="There is no picture yet.")
        frame = await asyncio.wrap_future(self._session.snapshot())
        name = time.strftime("tonestream-%Y%m%d-%H%M%S.png")
        return web.Response(
            body=await asyncio.to_thread(encode_still, frame, "png"),
            content_type="image/png",
            headers={"Content-Disposition": f'attachment; filename="{name}"'},
        )

    async def _cube(self, _request: web.Request) -> web.Response:
        if self._session.shown is None:
            return web.Response(status=503, text="There is no picture yet.")
        cube = await asyncio.wrap_future(self._session.cube())
        if isinstance(cube, str):
            return web.Response(status=409, text=cube)
        return web.Response(
            text=await asyncio.to_thread(cube.text, source_name(self._session.feed)),
            headers={"Content-Disposition": f'attachment; filename="tonestream-{cube.operator}.cube"'},
        )


async def _add_headers(_request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def _keep_little_unsent(transport: asyncio.Transport) -> None:
    """The system would queue megabytes for a slow viewer, and all of it would be delay."""
    transport.set_write_buffer_limits(_UNSENT_BYTES)
    connection = transport.get_extra_info("socket")
    with suppress(OSError):
        if hasattr(socket, "TCP_NOTSENT_LOWAT"):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, _UNSENT_BYTES)
        else:
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 16 * _UNSENT_BYTES)
