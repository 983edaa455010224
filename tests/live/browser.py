"""Headless Chromium, driven through the DevTools protocol on a pipe."""

import base64
import itertools
import json
import os
import shutil
import socket
import subprocess

FLAGS = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
         "--disable-background-networking", "--disable-component-update", "--hide-scrollbars",
         "--remote-debugging-pipe"]


class Browser:
    def __init__(self, directory):
        program = shutil.which("chromium")
        assert program, "chromium is missing: run scripts/setup"
        flags = FLAGS + ["--no-sandbox"] * (os.geteuid() == 0)
        self.pipe, theirs = socket.socketpair()
        self.pipe.settimeout(90)
        with theirs, open(directory / "chromium.log", "ab") as log:
            self.process = subprocess.Popen(  # it reads descriptor 3 and writes 4
                ["sh", "-c", 'exec "$@" 3<&0 4>&0 </dev/null', "sh", program, *flags,
                 f"--user-data-dir={directory}/profile"], stdin=theirs, stdout=log, stderr=log)
        self.numbers, self.unread, self.events, self.session = itertools.count(1), b"", [], {}
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", **target, flatten=True)
        for domain in "Page", "Network", "Runtime", "Log":
            self.call(f"{domain}.enable")

    def receive(self):
        while b"\0" not in self.unread:
            more = self.pipe.recv(1 << 20)
            assert more, "Chromium has ended"
            self.unread += more
        text, _, self.unread = self.unread.partition(b"\0")
        message = json.loads(text)
        if "method" in message:
            self.events.append(message)
        return message

    def call(self, method, **params):
        request = {"id": next(self.numbers), "method": method, "params": params, **self.session}
        self.pipe.sendall(json.dumps(request).encode() + b"\0")
        while (reply := self.receive()).get("id") != request["id"]:
            pass
        assert "result" in reply, reply
        return reply["result"]

    def seen(self, method):
        """Events since the page was opened."""
        return [event["params"] for event in self.events if event["method"] == method]

    def open(self, path, scheme="light", width=1200, height=900):
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=height,
                  deviceScaleFactor=1, mobile=False)
        self.call("Emulation.setEmulatedMedia",
                  features=[{"name": "prefers-color-scheme", "value": scheme}])
        self.events.clear()
        self.call("Page.navigate", url=path.as_uri())
        while not self.seen("Page.loadEventFired"):
            self.receive()

    def evaluate(self, expression):
        reply = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in reply, reply
        return reply["result"].get("value")

    def type(self, selector, text):
        """Replaces what the field holds."""
        self.evaluate(f"{{const field = document.querySelector({selector!r});"
                      "field.focus(); field.select()}")
        self.call("Input.insertText", text=text)

    def point(self, selector, across=0.5):
        x, y = self.evaluate(f"{{const box = document.querySelector({selector!r})"
                             f".getBoundingClientRect(); [box.x + box.width * {across},"
                             "box.y + box.height / 2]}")
        self.call("Input.dispatchMouseEvent", type="mouseMoved", x=x, y=y)

    def screenshot(self, path):
        path.write_bytes(base64.b64decode(self.call("Page.captureScreenshot")["data"]))

    def close(self):
        self.pipe.close()  # which ends it
        try:
            self.process.wait(20)
        finally:
            self.process.kill()
