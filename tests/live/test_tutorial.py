"""The tutorial's commands, typed into one shell, print what the page shows."""

import contextlib
import os
import re
import signal
import subprocess

import pytest

import markdown_page
from lab import BUILD, ROOT, wait_for

BUILDING = "scripts/demo\n"  # the one step left out: the programs under test stand in for its own
ONLY_LOOKS = re.compile(r"treebeat (paths|incidents)\b|grep ")


def lines(text):
    """Without what depends on the moment or on a busy host: times, shares and suspicion."""
    text = re.sub(r"\d{4}-\d\d-\d\d[T ]|,? \(?suspect\)?", "", text)
    text = re.sub(r"\d\d:\d\d:[\d.]+|\b[\d.]+m?s\b|\d+\.\d+%", "#", text)
    return {" ".join(line.split()) for line in text.splitlines()}


class Terminal:
    def __init__(self, directory):
        self.screen, self.status = directory / "terminal.log", directory / "status"
        self.start = 0
        with open(self.screen, "ab") as screen:
            self.shell = subprocess.Popen(
                ["bash"], stdin=subprocess.PIPE, stdout=screen, stderr=screen, text=True,
                cwd=directory,
                env={"PATH": os.defpath, "TMPDIR": str(directory), "TZ": "UTC"},
                start_new_session=True)

    def type(self, commands):
        """Returns whether they succeeded."""
        self.start = self.screen.stat().st_size
        self.status.write_text("")
        print(f"{commands}echo $? >{self.status}", file=self.shell.stdin, flush=True)
        return wait_for(self.status.read_text, commands) == "0\n"

    def shows(self, text):
        """Since the last command, and among whatever `watch` printed meanwhile."""
        return lines(self.screen.read_bytes()[self.start:].decode()) >= lines(text)

    def close(self):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.shell.pid, signal.SIGKILL)
        self.shell.communicate()


@pytest.fixture
def terminal(lab):
    (lab.dir / "build-demo").symlink_to(BUILD)
    with contextlib.closing(Terminal(lab.dir)) as opened:
        yield opened


def test_the_tutorial_goes_as_written(terminal):
    commands = None
    for lead, language, text in markdown_page.blocks(ROOT / "docs/tutorial.md"):
        if language in ("yaml", "csv"):
            name, = re.findall(r"Save this as `(.*?)`", lead)
            text = text.replace("socket=tutorial", f"socket=tutorial{os.getpid()}")
            assert terminal.type(f"cat >{name} <<'END'\n{text}END\n")
        elif language == "sh":
            commands = text
            assert text == BUILDING or terminal.type(text) or ONLY_LOOKS.match(text), text
        elif ONLY_LOOKS.match(commands):  # a reader who is too quick looks again
            wait_for(lambda: terminal.type(commands) and terminal.shows(text), text)
        else:
            wait_for(lambda: terminal.shows(text), text)

    assert "up -> down (control-expiry)" in terminal.screen.read_text()
    assert terminal.type("grep -qF 'via p1-p3 (2 of 2)' report.html\n")
    assert terminal.type('[ -z "$(jobs -pr)" ]\n')
