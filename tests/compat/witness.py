"""Uses a daemon in each way that a user's program can, and notes the facts of the answers."""

import ctypes
import json
import socket

import facts
from lab import run

PATIENCE_S = 30
CALL_ITEM = 0


def json_lines(text):
    """Without a last line that is still being written, and without a program's log."""
    return [json.loads(line) for line in text.split("\n")[:-1] if line.startswith("{")]


def ask_socket(run_dir, request):
    with socket.socket(socket.AF_UNIX) as client:
        client.settimeout(PATIENCE_S)
        client.connect(str(run_dir / "control.sock"))
        client.sendall(json.dumps(request).encode() + b"\n")
        items = []
        with client.makefile() as lines:
            while "item" in (answer := json.loads(lines.readline())):
                items.append(answer["item"])
        return {"items": items, **answer}


def ask_library(path, run_dir, request):
    """Pairs of a step and its JSON, from tb_call_next."""
    library = ctypes.CDLL(str(path))
    library.tb_call_start.restype = ctypes.c_void_p
    problem, text = ctypes.create_string_buffer(1024), ctypes.c_char_p()
    call = ctypes.c_void_p(library.tb_call_start(bytes(run_dir), json.dumps(request).encode(),
                                                 PATIENCE_S * 1000, problem))
    assert call, problem.value
    steps = []
    while not steps or steps[-1][0] == CALL_ITEM:
        text.value = None
        step = library.tb_call_next(call, PATIENCE_S * 1000, ctypes.byref(text), problem)
        steps.append((step, json.loads(text.value or "null")))
    library.tb_call_end(call)
    return steps


class Witness:
    def __init__(self):
        self.facts = {}

    def note(self, source, found):
        self.facts |= {f"{source}: {key}": value for key, value in found.items()}

    def command(self, daemon, line, **options):
        """`treebeat LINE --json`."""
        result = daemon.cli(*line.split(), "--json", check=False, **options)
        assert result.stdout, f"treebeat {line}: {result.stderr}"
        answer = json.loads(result.stdout)
        self.note(f"treebeat {line} --json",
                  {"exit status": result.returncode, **facts.of_json(answer)})
        return answer

    def request(self, daemon, **request):
        answer = ask_socket(daemon.run_dir, request)
        self.note(f"socket {json.dumps(request)}", {"ok": answer["ok"], **facts.of_json(answer)})

    def call(self, library, daemon, **request):
        steps = ask_library(library, daemon.run_dir, request)
        self.note(f"tb_call {json.dumps(request)}",
                  {"last step": steps[-1][0], **facts.of_json([each for _, each in steps])})

    def metrics(self, daemon, page):
        for path in ("/metrics", "/metrics/totals", "/metrics/sessions"):
            self.note(f"{daemon.config.stem} {path}", facts.of_metrics(page.text(path)))

    def telemetry(self, daemon):
        answers = run("/usr/bin/python3", "/usr/bin/dpdk-telemetry.py",
                      input="/treebeat/stats\n/treebeat/sessions\n/treebeat/drops\n",
                      env={"RUNTIME_DIRECTORY": str(daemon.run_dir)}).stdout
        for answer in json_lines(answers):
            self.note(f"telemetry {next(iter(answer))}", facts.of_json(answer))
