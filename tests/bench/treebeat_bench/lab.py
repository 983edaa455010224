"""Starts and stops the programs under test, each on its core."""

import contextlib
import json
import os
import re
import shutil
import subprocess
import tempfile
import threading
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Callable, Iterator, Sequence

Json = dict[str, Any]

FIRST_LABEL = 1000
LEAST_BACK_PRESSURE = 0.05  # a sender that waits less than this is the limit
DEVICE_MAC = "02:00:00:00:00:02"
GENERATOR_MAC = "02:00:00:00:00:01"


class BenchError(Exception):
    """A row cannot be measured."""


@dataclass
class Process:
    popen: "subprocess.Popen[bytes]"
    log: Path
    name: str

    def check(self) -> None:
        if self.popen.poll() is not None:
            last_words = " ".join(self.log.read_text(errors="replace").splitlines()[-2:])
            raise BenchError(f"{self.name} ended with status {self.popen.returncode}: {last_words}")

    def wait_until(self, condition: Callable[[], object], seconds: float = 60) -> None:
        deadline = time.monotonic() + seconds
        while not condition():
            self.check()
            if time.monotonic() > deadline:
                raise BenchError(f"{self.name} was not ready in {seconds:g} s")
            time.sleep(0.02)

    def cpu_seconds(self) -> float:
        fields = Path(f"/proc/{self.popen.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def status_bytes(self, *keys: str) -> int:
        lines = Path(f"/proc/{self.popen.pid}/status").read_text().splitlines()
        return 1024 * sum(int(line.split()[1]) for line in lines if line.startswith(keys))

    def resident_bytes(self) -> int:
        """Hugepages included; and the shared memory once, though each reader thread maps it."""
        maps = re.findall(r" (/\S+/export\.shm)\n.*?\nRss: +(\d+)",
                          Path(f"/proc/{self.popen.pid}/smaps").read_text(), re.S)
        shared = sum(512 * os.stat(name).st_blocks for name in {name for name, _ in maps})
        mapped = 1024 * sum(int(kib) for _, kib in maps)
        return self.status_bytes("VmRSS:", "HugetlbPages:") - mapped + shared

    def private_bytes(self) -> int:
        return self.status_bytes("RssAnon:")


def need(program: str) -> str:
    path = shutil.which(program, path=os.environ["PATH"] + ":/usr/sbin:/usr/lib/frr")
    if path is None:
        raise BenchError(f"{program} is not installed; run scripts/setup")
    return path


class Lab:
    """The device under test has the last core. All else shares the first."""

    def __init__(self, build: Path, scratch: Path, quick: bool, repeats: int) -> None:
        self.build = build
        self.scratch = scratch
        self.quick = quick
        self.repeats = repeats
        cores = sorted(os.sched_getaffinity(0))
        if len(cores) < 2:
            raise BenchError("the benchmarks need two cores")
        self.sender_core, self.worker_core = cores[0], cores[-1]
        self.populations: dict[int, list[Json]] = {}  # by tails; see tails.populate
        self.run_dir = scratch / "run"
        self.socket = scratch / "memif"

    def memif(self, role: str) -> str:
        """The client, always treebeat-gen, chooses the ring's size for both ends."""
        return f"net_memif0,role={role},socket={self.socket},socket-abstract=no"

    @contextlib.contextmanager
    def running(self, name: str, command: Sequence[str | Path]) -> Iterator[Process]:
        with tempfile.NamedTemporaryFile(dir=self.scratch) as log:
            popen = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log)
            try:
                yield Process(popen, Path(log.name), name)
            finally:
                # A polite end would spend seconds on goodbyes to sessions that have gone.
                popen.kill()
                popen.communicate()
                self.socket.unlink(missing_ok=True)

    def try_stats(self) -> Json | None:
        done = subprocess.run(
            [self.build / "app/treebeat/treebeat", "--run-dir", self.run_dir, "stats", "--json"],
            capture_output=True, timeout=60)
        return json.loads(done.stdout) if done.returncode == 0 else None

    def stats(self) -> Json:
        stats = self.try_stats()
        if stats is None:
            raise BenchError("treebeatd does not answer")
        return stats

    @contextlib.contextmanager
    def daemon(self, config: Json, idle: str, prefix: Sequence[str] = ()) -> Iterator[Process]:
        path = self.scratch / "treebeat.yaml"
        dataplane = {"cores": [self.worker_core], "idle": idle, **config.get("dataplane", {})}
        path.write_text(json.dumps({**config, "dataplane": dataplane}, indent=0))
        program = self.build / "app/treebeatd/treebeatd"
        try:
            with self.running("treebeatd",
                              [*prefix, program, "-c", path, "--run-dir", self.run_dir]) as process:
                process.wait_until(self.try_stats)
                yield process
        finally:
            shutil.rmtree(self.run_dir, ignore_errors=True)

    def tails(self, count: int, idle: str = "poll",
              creation_rate: int | None = None,
              history: str = "off") -> contextlib.AbstractContextManager[Process]:
        """Storing a history would take the sender's core, and has rows of its own."""
        dataplane = {"creation-rate": creation_rate} if creation_rate else {}
        labels = f"{FIRST_LABEL}-{FIRST_LABEL + count - 1}"
        return self.daemon({"dataplane": dataplane, "history": history,
                            "ports": [{"name": "bench", "device": self.memif("server")}],
                            "tails": [{"name": "bench", "labels": labels, "max-heads": 1}]}, idle)

    def testpmd(self, hugepages: bool) -> contextlib.AbstractContextManager[Process]:
        memory = ["--in-memory"] if hugepages else ["--no-huge", "-m", "64", "--no-shconf"]
        return self.running("dpdk-testpmd", [
            need("dpdk-testpmd"), f"--lcores=0@{self.sender_core},1@{self.worker_core}", *memory,
            "--no-pci", "--no-telemetry", "--vdev", self.memif("server"), "--",
            "--forward-mode=rxonly", "--burst=64", "--total-num-mbufs=2048", "--no-flush-rx",
            "--disable-link-check", "--no-mlockall"])

    def generate(self, options: str, seconds: float, *,
                 on_ready: Callable[[int], None] | None = None, device: str | None = None,
                 prefix: Sequence[str] = (), judged: bool = True,
                 ready_seconds: float = 60) -> Json:
        """Runs treebeat-gen, and returns its summary. `on_ready` gets its process id."""
        command: list[str | Path] = [
            *prefix, self.build / "app/treebeat-gen/treebeat-gen", f"--lcores=0@{self.sender_core}",
            "--", "--device", device or self.memif("client"), "--json", *options.split(),
            "--duration", f"{seconds:f}s", "--ready-timeout", f"{ready_seconds:f}s"]
        if judged:
            command += ["--run-dir", self.run_dir]
        line: Json = {}
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as popen:
            assert popen.stdout is not None and popen.stderr is not None
            watchdog = threading.Timer(ready_seconds + seconds + 60, popen.kill)
            watchdog.start()
            try:
                for line in map(json.loads, popen.stdout):
                    if line["event"] == "ready" and on_ready is not None:
                        on_ready(popen.pid)
                complaint = popen.stderr.read().decode(errors="replace").strip()
            finally:
                watchdog.cancel()
                popen.kill()
        if line.get("event") != "summary":
            raise BenchError(complaint or "treebeat-gen gave no summary")
        return line

    def heads(self, count: int, options: str, seconds: float, *,
              on_ready: Callable[[int], None] | None = None, judged: bool = True) -> Json:
        summary = self.generate(f"--heads {count} --label {FIRST_LABEL} {options}", seconds,
                                on_ready=on_ready, judged=judged,
                                ready_seconds=20 if self.quick else 60)
        if summary["failure"] is not None:
            raise BenchError(f"{count:,} heads: {summary['failure']} ({summary['up']:,} were Up)")
        return summary
