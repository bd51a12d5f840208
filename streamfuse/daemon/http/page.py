"""The web page: its files, and the WebSocket that carries its pictures. Neither is a public interface."""

import asyncio
import contextlib
import json
from importlib.resources import files
from pathlib import PurePath

from aiohttp import WSMsgType, web

from ..broadcast import views
from ..supervisor import Supervisor
from .access import Viewers, with_timeout

_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_MAX_REQUESTS = 256  # open at once on one socket: more pictures than a screen shows
_MAX_REQUEST = 2048
_PICTURE_SECONDS = 3.0


class Page:
    def __init__(self, supervisor: Supervisor, viewers: Viewers) -> None:
        self._supervisor = supervisor
        self._viewers = viewers
        # Read now, so that an upgrade on disk cannot pair a new page with this old daemon.
        self._files = {file.name: file.read_bytes() for file in (files("streamfuse.daemon") / "static").iterdir()}

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/", self._static),
            web.get("/static/{file}", self._static, name="static"),
            web.get("/page/pictures", self._pictures, allow_head=False),
        ]

    def file(self, name: str = "index.html", status: int = 200) -> web.Response:
        if name not in self._files:
            raise web.HTTPNotFound
        kind = _TYPES[PurePath(name).suffix]
        return web.Response(body=self._files[name], status=status, content_type=kind, charset="utf-8")

    async def _static(self, request: web.Request) -> web.Response:
        return self.file(request.match_info.get("file", "index.html"))

    async def _pictures(self, request: web.Request) -> web.StreamResponse:
        """Answer each `{id, pipeline, view}` with the id in four bytes and a JPEG, or the id alone."""
        socket = web.WebSocketResponse(heartbeat=30, compress=False, max_msg_size=_MAX_REQUEST)
        answers: set[asyncio.Task[None]] = set()
        async with self._viewers.admit(request):
            await socket.prepare(request)
            try:
                async for message in socket:
                    if message.type != WSMsgType.TEXT or len(answers) >= _MAX_REQUESTS:
                        break
                    try:
                        asked = json.loads(message.data)
                        wanted = int.to_bytes(asked["id"], 4), str(asked["pipeline"]), str(asked["view"])
                    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
                        break
                    answers.add(answer := asyncio.create_task(self._answer(request, socket, *wanted)))
                    answer.add_done_callback(answers.discard)
            finally:
                for answer in answers:
                    answer.cancel()
        return socket

    async def _answer(
        self, request: web.Request, socket: web.WebSocketResponse, label: bytes, name: str, view: str
    ) -> None:
        pipeline = self._supervisor.pipelines.get(name)
        jpeg = b""
        if pipeline and view in views(len(pipeline.config.settings.sources)):
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_PICTURE_SECONDS):
                    jpeg = await pipeline.pictures.next(view, small=True)
        await with_timeout(request, socket.send_bytes(label + jpeg))
