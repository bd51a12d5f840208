"""The real daemon as a process, on a free port of loopback."""

import http.client
import json
import os
import re
import signal
import subprocess
import sys
from contextlib import closing, contextmanager
from types import SimpleNamespace

from .cameras import wait_until
from .command import STREAMFUSE

START_SECONDS = 240  # a first run compiles the kernels


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{toml(key)} = {toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(toml, value))}]"
    return json.dumps(os.fspath(value) if isinstance(value, os.PathLike) else value, ensure_ascii=False)


def write_config(path, pipelines, **http):
    lines = [f"http = {toml({'listen': '127.0.0.1:0', **http})}", "[pipelines]"]
    lines += [f"{toml(name)} = {toml(table)}" for name, table in pipelines.items()]
    path.write_text("\n".join(lines), encoding="utf-8")
    return path


class Daemon:
    """`streamfuse run`, or `command`. With `token` set, requests carry it."""

    def __init__(self, config, *, env=None, token=None, command=None):
        self.config = config
        self.token = token
        self._log = config.with_suffix(".log")
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                command or [*STREAMFUSE, "run", config], stdout=log, stderr=log, env=os.environ | (env or {})
            )

    def __enter__(self):
        try:
            self.wait_for_log("Serving on", START_SECONDS)
        except BaseException:
            self.process.kill()
            raise
        return self

    def __exit__(self, *exception):
        try:
            self.stop()
        finally:
            self.process.kill()
            print(self.log, file=sys.stderr)
        assert "Traceback" not in self.log

    @property
    def log(self):
        return self._log.read_text(encoding="utf-8")

    @property
    def port(self):
        return int(re.findall(r"Serving on http://\S+:(\d+)/", self.log)[-1])

    def url(self, route="/"):
        return f"http://127.0.0.1:{self.port}{route}"

    @contextmanager
    def open(self, route, headers=None, method="GET"):
        """A response whose body is still to be read."""
        if headers is None:
            headers = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)) as connection:
            connection.request(method, route, headers=headers)
            with connection.getresponse() as response:
                yield response

    def get(self, route, headers=None):
        with self.open(route, headers) as response:
            return SimpleNamespace(status=response.status, headers=response.headers, body=response.read())

    def patiently(self, route):
        """The body, allowing for a machine so busy that the daemon's own deadline passes."""
        return wait_until(lambda: (answer := self.get(route)).status == 200 and answer.body, 90)

    def status(self, pipeline=None):
        status = json.loads(self.get("/status").body)
        return status["pipelines"][pipeline] if pipeline else status

    def wait_for_log(self, text, seconds=60, count=1):
        wait_until(lambda: self.log.count(text) >= count or self.process.poll() is not None, seconds)
        assert self.log.count(text) >= count, self.log

    def wait_until_healthy(self):
        wait_until(lambda: self.get("/health").status == 200, START_SECONDS)

    def reload(self):
        """Send SIGHUP, and give the log's line about it."""
        before = self.log.count("eloaded")
        self.process.send_signal(signal.SIGHUP)
        self.wait_for_log("eloaded", count=before + 1)
        return [line for line in self.log.splitlines() if "eloaded" in line][-1]

    def stop(self):
        self.process.terminate()
        return self.process.wait(60)
