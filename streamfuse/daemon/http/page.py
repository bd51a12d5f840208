"""The web page: its files, and the routes that carry its video and pictures. None of them is a public interface."""

import asyncio
import contextlib
import json
import struct
from collections.abc import Awaitable, Callable
from functools import partial
from importlib.resources import files
from pathlib import PurePath

from aiohttp import WSMsgType, hdrs, web

from ...settings.daemon import HttpSettings
from ..broadcast import page_views
from ..fmp4 import Fragmenter
from ..supervisor import Supervisor
from .access import Viewers, check_site, with_timeout
from .video import limit_unsent, send

Answer = Callable[[bytes], Awaitable[None]]
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_MAX_REQUESTS = 256  # open at once on one socket: more pictures than a screen shows
_MAX_VIDEOS = 16
_MAX_REQUEST = 2048
_PICTURE_SECONDS = 3.0


class Page:
    def __init__(self, supervisor: Supervisor, viewers: Viewers, settings: Callable[[], HttpSettings]) -> None:
        self._supervisor = supervisor
        self._viewers = viewers
        self._settings = settings
        # Read now, so that an upgrade on disk cannot pair a new page with this old daemon.
        self._files = {file.name: file.read_bytes() for file in (files("streamfuse.daemon") / "static").iterdir()}

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/", self._static),
            web.get("/static/{file}", self._static, name="static"),
            web.get("/page/pictures", self._pictures, allow_head=False),
            web.get("/page/snapshot", self._snapshot),
            web.get("/page/check", self._check),
        ]

    def file(self, name: str = "index.html", status: int = 200) -> web.Response:
        if name not in self._files:
            raise web.HTTPNotFound
        kind = _TYPES[PurePath(name).suffix]
        return web.Response(body=self._files[name], status=status, content_type=kind, charset="utf-8")

    async def _static(self, request: web.Request) -> web.Response:
        return self.file(request.match_info.get("file", "index.html"))

    async def _check(self, request: web.Request) -> web.Response:
        """Whether a WebSocket from the page at `origin` would be let in. A browser does not tell why one failed."""
        headers = {hdrs.HOST: request.host, hdrs.ORIGIN: request.query.get("origin", "")}
        try:
            check_site(request.clone(headers=headers), self._settings())
            accepted = True
        except web.HTTPForbidden:
            accepted = False
        full = len(self._viewers) >= self._viewers.maximum
        return web.json_response({"host": request.host, "accepted": accepted, "full": full})

    async def _snapshot(self, request: web.Request) -> web.StreamResponse:
        """For a page without a WebSocket. The answer is empty if there is no picture."""
        async with self._viewers.admit(request):
            jpeg = await self._picture(request.query.get("pipeline", ""), request.query.get("view", ""))
            return await send(request, jpeg, "image/jpeg")

    async def _pictures(self, request: web.Request) -> web.StreamResponse:
        """Answer each `{id, pipeline, view}` with the id in four bytes and a JPEG, or the id alone.

        The view `video` is answered for every frame, until the id is sent again with the view `none`.
        """
        socket = web.WebSocketResponse(
            heartbeat=30, compress=False, max_msg_size=_MAX_REQUEST, protocols=["streamfuse"]
        )
        pictures: set[asyncio.Task[None]] = set()
        videos: dict[bytes, asyncio.Task[None]] = {}

        async def answer(label: bytes, data: bytes) -> None:
            await with_timeout(request, socket.send_bytes(label + data))

        async with self._viewers.admit(request):
            limit_unsent(request)
            await socket.prepare(request)
            try:
                async for message in socket:
                    if message.type != WSMsgType.TEXT or len(pictures) >= _MAX_REQUESTS:
                        break
                    try:
                        asked = json.loads(message.data)
                        label = int.to_bytes(asked["id"], 4)
                        name = str(asked["pipeline"])
                        view = str(asked["view"])
                    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
                        break
                    if label in videos:
                        videos.pop(label).cancel()
                    if view == "video" and len(videos) < _MAX_VIDEOS:
                        videos[label] = asyncio.create_task(self._play(partial(answer, label), name))
                    elif view != "none":
                        pictures.add(task := asyncio.create_task(self._show(partial(answer, label), name, view)))
                        task.add_done_callback(pictures.discard)
            finally:
                for task in *pictures, *videos.values():
                    task.cancel()
        return socket

    async def _play(self, answer: Answer, name: str) -> None:
        """Each frame follows the time at which the daemon had it, by which the page knows a link that is too slow."""
        if pipeline := self._supervisor.pipelines.get(name):
            fragmenter = Fragmenter()
            with pipeline.stream.viewer() as backlog:
                while True:
                    chunk = await backlog.next()
                    await answer(struct.pack("!d", chunk.received) + fragmenter.fragment(chunk))

    async def _show(self, answer: Answer, name: str, view: str) -> None:
        await answer(await self._picture(name, view))

    async def _picture(self, name: str, view: str) -> bytes:
        pipeline = self._supervisor.pipelines.get(name)
        if pipeline and view in page_views(len(pipeline.config.settings.sources)):
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_PICTURE_SECONDS):
                    return await pipeline.pictures.next(view, small=True)
        return b""
