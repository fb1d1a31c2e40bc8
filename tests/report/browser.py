"""Headless Chromium, driven through its DevTools pipe."""

import base64
import json
import os
import signal
from contextlib import contextmanager

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--remote-debugging-pipe",
]


class Browser:
    def __init__(self, commands, replies):
        self._commands, self._replies = commands, replies
        self._buffer, self._events, self._session = b"", [], {}
        target = self._call("Target.createTarget", url="about:blank")
        self._session = self._call("Target.attachToTarget", flatten=True, **target)
        for domain in "Page", "Network", "Runtime", "Log":
            self._call(f"{domain}.enable")

    def open(self, path, width):
        """Load a file. Returns what the console showed, and what else the page asked for."""
        self._width = width
        size = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        self._call("Emulation.setDeviceMetricsOverride", **size)
        self._call("Emulation.setScrollbarsHidden", hidden=True)
        self._events.clear()
        self._call("Page.navigate", url=path.as_uri())
        while not self._seen("Page.loadEventFired"):
            self._events.append(self._receive())
        self.evaluate("new Promise(requestAnimationFrame)")
        console = self._seen(
            "Log.entryAdded", "Runtime.consoleAPICalled", "Runtime.exceptionThrown"
        )
        urls = [sent["request"]["url"] for sent in self._seen("Network.requestWillBeSent")]
        return console, [url for url in urls if not url.startswith(("data:", path.as_uri()))]

    def evaluate(self, expression):
        options = {"returnByValue": True, "awaitPromise": True}
        return self._call("Runtime.evaluate", expression=expression, **options)["result"]["value"]

    def screenshot(self, path):
        height = self.evaluate("document.documentElement.scrollHeight")
        clip = {"x": 0, "y": 0, "width": self._width, "height": height, "scale": 1}
        shot = self._call("Page.captureScreenshot", clip=clip, captureBeyondViewport=True)
        path.write_bytes(base64.b64decode(shot["data"]))

    def _seen(self, *methods):
        return [event["params"] for event in self._events if event["method"] in methods]

    def _call(self, method, **params):
        command = {"id": 1, "method": method, "params": params} | self._session
        self._commands.write(json.dumps(command).encode() + b"\0")
        while "id" not in (message := self._receive()):
            self._events.append(message)
        assert "error" not in message, message
        return message["result"]

    def _receive(self):
        while b"\0" not in self._buffer:
            chunk = self._replies.read(1 << 20)
            assert chunk, "Chromium has exited"
            self._buffer += chunk
        message, self._buffer = self._buffer.split(b"\0", 1)
        return json.loads(message)


@contextmanager
def chromium(program, profile):
    arguments = [program, *FLAGS, f"--user-data-dir={profile}"]
    if os.geteuid() == 0:
        arguments.append("--no-sandbox")  # Chromium will not start as root with it
    (its_commands, commands), (replies, its_replies) = os.pipe(), os.pipe()
    pipes = [(os.POSIX_SPAWN_DUP2, its_commands, 3), (os.POSIX_SPAWN_DUP2, its_replies, 4)]
    quiet = [(os.POSIX_SPAWN_OPEN, stream, os.devnull, os.O_WRONLY, 0) for stream in (1, 2)]
    pid = os.posix_spawn(program, arguments, os.environ, file_actions=pipes + quiet, setpgroup=0)
    os.close(its_commands)
    os.close(its_replies)
    try:
        with open(commands, "wb", buffering=0) as writer, open(replies, "rb", 0) as reader:
            yield Browser(writer, reader)
    finally:
        os.killpg(pid, signal.SIGKILL)
        os.waitpid(pid, 0)
