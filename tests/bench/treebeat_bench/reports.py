"""Naming a cause, and reporting, among a million paths."""

import datetime
import json
import re
import sqlite3
import struct
import subprocess
import time
from pathlib import Path

from . import history, worker
from .figures import Result
from .lab import BenchError, Lab

START_US, DAY_US = 1_700_000_000_000_000, 86_400_000_000
# A month in which every path fails once, in incidents of 100.
FILL = f"""
DELETE FROM watched; DELETE FROM periods; DELETE FROM subjects;
INSERT INTO watched VALUES ({START_US}, {START_US + 30 * DAY_US}, 'stopped');
WITH RECURSIVE n (i) AS (VALUES (1) UNION ALL SELECT i + 1 FROM n WHERE i < {{paths}})
INSERT INTO subjects (subject, name, path, port, label, tags)
  SELECT i, 'tv', 'lsp-' || i, 'core', i + 15, json_object('service', 's' || (i % 997),
    'via', json_array('p' || (i / 10000), 'link' || (i / 100), 'pe' || (i % 500))) FROM n;
INSERT INTO periods (subject, start_us, heard_us)
  SELECT subject, {START_US}, {START_US} FROM subjects;
INSERT INTO incidents SELECT subject / 100, {START_US} + subject * 2500000,
  {START_US} + subject * 2500000 + 1000000 + subject * 7919 % 1000003 * 1000, 100, 0, 0, 0
  FROM subjects WHERE subject % 100 = 0;
INSERT INTO causes SELECT incident, 1, 1, 'via', 'link' || incident, 100, 100 FROM incidents;
INSERT INTO outages (subject, start_us, end_us, detection_us, diag, admin, suspect, incident)
  SELECT subject, start_us, end_us, 0, 1, 0, 0, incident
  FROM subjects JOIN incidents ON incident = (subject + 99) / 100;
"""


def headline_seconds(lab: Lab, count: int) -> float:
    """From the first Down until the log has the incident."""
    with history.state_dir() as state, history.daemon(lab, state, count, "off") as process:
        lab.heads(count, "--skip-hold --interval 20ms --multiplier 150", 2)
        process.wait_until(lambda: f"{count} paths down at" in process.log.read_text())
        logged = time.time()
        first = re.findall(r"^(\S+)Z path .* -> down", process.log.read_text(), re.M)[0]
    return logged - datetime.datetime.fromisoformat(first + "+00:00").timestamp()


def headline(lab: Lab, result: Result) -> None:
    """From the first of 100,000 Downs until the log has their incident"""
    result.add("within", [headline_seconds(lab, 100_000) for _ in range(lab.repeats)], "s",
               ("<=", 1))


def causes(lab: Lab, result: Result) -> None:
    """Grouping 100,000 Downs among 1,000,000 paths, and naming their cause"""
    samples = worker.measure(lab, program="bench_incidents")
    result.add("time", samples["explain_ms"], "ms", ("<", 1000))
    result.add("memory for each path", samples["bytes_each"], "bytes")
    result.add("wrong causes", samples["wrong"], target=("=", 0))


def run(*command: str | Path) -> bytes:
    done = subprocess.run(command, capture_output=True, timeout=300)
    if done.returncode != 0:
        raise BenchError(f"{command[0]} failed: {done.stderr.decode()}")
    return done.stdout


def make_history(lab: Lab, paths: int) -> Path:
    directory = lab.scratch / "report"
    directory.mkdir()
    capture = directory / "blank.pcap"  # one frame, whose replay makes the tables
    capture.write_bytes(struct.pack("<I2H8I60x", 0xa1b2c3d4, 2, 4, 0, 0, 60, 1, 1, 0, 60, 60))
    run(lab.build / "app/treebeatd/treebeatd", "--replay", capture, "--state-dir", directory)
    db = sqlite3.connect(directory / "history.db")
    db.executescript(FILL.format(paths=paths))
    db.close()
    return directory


def report(lab: Lab, result: Result) -> None:
    """A month's report, with an outage on every path"""
    paths = 100_000 if lab.quick else 1_000_000
    command: list[str | Path] = [lab.build / "app/treebeat/treebeat", "report", "--state-dir",
                                 make_history(lab, paths)]
    for words in ["--by", "service", "--json"], ["--csv"], ["--html", "-"]:
        seconds, output = [], b""
        for _ in range(lab.repeats):
            start = time.monotonic()
            output = run(*command, *words)
            seconds.append(time.monotonic() - start)
        result.add(f"{paths:,} paths: {' '.join(words)}", seconds, "s")
        if "--json" in words:
            counted = sum(row["outages"] for row in json.loads(output))
            result.add("outages missing", [paths - counted], target=("=", 0))
    result.add("size of the page", [len(output) / 1024], "KiB", ("<", 1024))
