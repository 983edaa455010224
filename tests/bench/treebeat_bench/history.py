"""What the history costs: in a storm, when it is large, and with a million paths."""

import contextlib
import datetime
import json
import sqlite3
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Iterator

from .figures import Result
from .lab import FIRST_LABEL, BenchError, Json, Lab, Process

PATHS = 100_000
DAYS = 300
DAY_US = 86_400_000_000
PATIENCE_SECONDS = 120
IDLE_SECONDS = 0.5

# Incidents of 100 outages, spread evenly. Lengths are from 30 ms to three days.
FILL = """
INSERT INTO outages (subject, start_us, end_us, detection_us, diag, admin, suspect, incident)
WITH RECURSIVE numbers (n) AS (VALUES (0) UNION ALL SELECT n + 1 FROM numbers LIMIT :count)
SELECT n * 7919 % :paths + 1, :first + n / 100 * :step, :first + n / 100 * :step
    + min(30000 << n / 100 % 24, :step * (:paths / 100 - 1), (:count / 100 - n / 100) * :step),
    30000, 1, 0, 0, n / 100 + 1 FROM numbers
"""


@contextlib.contextmanager
def state_dir() -> Iterator[Path]:
    """On a disk, as /var/lib is."""
    with tempfile.TemporaryDirectory(prefix="treebeat-bench-", dir="/var/tmp") as directory:
        yield Path(directory)


def daemon(lab: Lab, state: Path, count: int,
           history: str = "on") -> contextlib.AbstractContextManager[Process]:
    config: Json = {
        "ports": [{"name": "bench", "device": lab.memif("server")}], "history": history,
        "tails": [{"name": "bench", "labels": f"{FIRST_LABEL}-{FIRST_LABEL + count - 1}",
                   "max-heads": 1}]}
    return lab.daemon(config, "sleep", ["env", f"STATE_DIRECTORY={state}"])


def number(state: Path, sql: str) -> int:
    uri = f"file:{state}/history.db?mode=ro"
    try:
        with contextlib.closing(sqlite3.connect(uri, uri=True)) as db:
            return int(db.execute(sql).fetchone()[0] or 0)
    except sqlite3.OperationalError:  # it is still being made
        return 0


def used_seconds(process: Process) -> float:
    """Of CPU, by the history's threads."""
    return sum(int((task / "schedstat").read_text().split()[0]) / 1e9
               for task in Path(f"/proc/{process.popen.pid}/task").iterdir()
               if (task / "comm").read_text().strip() in ("tb-tracker", "tb-history"))


def wait_until_idle(process: Process) -> None:
    def is_idle() -> bool:
        before = used_seconds(process)
        time.sleep(IDLE_SECONDS)
        return used_seconds(process) - before < IDLE_SECONDS / 100

    process.wait_until(is_idle, PATIENCE_SECONDS)


def run_storm(lab: Lab, state: Path) -> tuple[float, float]:
    """Seconds from the first Down until another program can read all of them; and of CPU."""
    with daemon(lab, state, PATHS) as process:
        # The heads end with the generator, all at once, and their tails time out 3 s later.
        lab.heads(PATHS, "--skip-hold --interval 20ms --multiplier 150", 3)
        before = used_seconds(process)
        lasting = "SELECT sum(lasting) FROM incidents WHERE end_us IS NULL"
        process.wait_until(lambda: number(state, lasting) == PATHS, PATIENCE_SECONDS)
        stored, used = time.time(), used_seconds(process) - before
    first_down = "SELECT min(start_us + detection_us) FROM outages WHERE end_us IS NULL"
    return stored - number(state, first_down) / 1e6, used


def add_storms(result: Result, name: str, storms: list[tuple[float, float]]) -> None:
    result.add(name, [seconds for seconds, _ in storms], "s", ("<=", 2))
    result.add("CPU for that", [used for _, used in storms], "s")


def fill(state: Path, count: int) -> int:
    """Gives the paths a past. Returns its middle."""
    first_us = int(time.time() * 1e6) - (DAYS + 1) * DAY_US
    with contextlib.closing(sqlite3.connect(state / "history.db")) as db:
        db.execute("PRAGMA journal_mode = OFF")
        indexes = db.execute("SELECT name, sql FROM sqlite_schema "
                             "WHERE tbl_name = 'outages' AND type = 'index'").fetchall()
        statistics = db.execute("SELECT * FROM sqlite_stat1").fetchall()  # go with their index
        db.executescript("".join(f"DROP INDEX {name};" for name, _ in indexes) +
                         "DELETE FROM outages; DELETE FROM incidents; DELETE FROM causes")
        db.executemany("INSERT INTO sqlite_stat1 VALUES (?, ?, ?)", statistics)
        db.execute(FILL, {"count": count, "paths": PATHS, "first": first_us,
                          "step": DAYS * DAY_US // (count // 100)})
        db.executescript("".join(f"{sql};" for _, sql in indexes) + f"""
            INSERT INTO incidents SELECT incident, start_us, end_us, 100, 0, 0, 100 FROM outages
                WHERE outage % 100 = 0;
            UPDATE periods SET start_us = {first_us}, heard_us = {first_us};
            INSERT INTO watched VALUES ({first_us}, {first_us + DAYS * DAY_US}, 'stopped')""")
    return first_us + DAYS // 2 * DAY_US


def query_ms(lab: Lab, state: Path, *words: str) -> float:
    started = time.perf_counter()
    done = subprocess.run(
        [lab.build / "app/treebeat/treebeat", "--state-dir", state, "--json", *words],
        capture_output=True, text=True, timeout=PATIENCE_SECONDS)
    elapsed = time.perf_counter() - started
    if done.returncode != 0 or not json.loads(done.stdout):
        raise BenchError(f"{' '.join(words)} found nothing: {done.stderr}")
    return 1000 * elapsed


def rfc3339(time_us: int) -> str:
    return datetime.datetime.fromtimestamp(time_us // 10**6, datetime.timezone.utc).isoformat()


def storm(lab: Lab, result: Result) -> None:
    """100,000 outages at once, from the first Down until all can be read from the history"""
    samples = []
    for _ in range(lab.repeats):
        with state_dir() as state:
            samples.append(run_storm(lab, state))
    add_storms(result, "stored within", samples)


def archive(lab: Lab, result: Result) -> None:
    """A history of ten million outages, of 100,000 paths in 300 days"""
    count = 1_000_000 if lab.quick else 10_000_000
    with state_dir() as state:
        run_storm(lab, state)
        middle_us = fill(state, count)
        hour = ("--since", rfc3339(middle_us), "--until", rfc3339(middle_us + DAY_US // 24))
        for name, words in (("one path", ("history", "--path", str(FIRST_LABEL + 4321))),
                            ("one hour", ("history", *hour)),
                            ("one hour's incidents", ("incidents", *hour))):
            result.add(name, [query_ms(lab, state, *words) for _ in range(lab.repeats)], "ms",
                       ("<", 1000))
        result.add("for each outage", [(state / "history.db").stat().st_size / count], "bytes")
        add_storms(result, "100,000 more are stored within",
                   [run_storm(lab, state) for _ in range(lab.repeats)])
    if lab.quick:
        result.notes.append("With --quick it has one million.")


def start(lab: Lab, result: Result) -> None:
    """Starting with 1,000,000 paths: without a history, with a new one, and with that again"""
    with state_dir() as state:
        for name, history in ("off", "off"), ("new", "on"), ("again", "on"):
            started = time.monotonic()
            with daemon(lab, state, 1_000_000, history) as process:
                result.add(f"{name}: answers after", [time.monotonic() - started], "s")
                wait_until_idle(process)
                result.add(f"{name}: CPU of its threads", [used_seconds(process)], "s")
                seconds = time.monotonic() - started - IDLE_SECONDS
                if history == "on":
                    result.add(f"{name}: has every path after", [seconds], "s")
                result.add(f"{name}: private memory", [process.private_bytes() / 2**20], "MiB")
        if number(state, "SELECT count(*) FROM periods WHERE end_us IS NULL") != 1_000_000:
            raise BenchError("the history does not have each path once")
        size = number(state, "SELECT page_count * page_size "
                             "FROM pragma_page_count, pragma_page_size")
        result.add("the file", [size / 2**20], "MiB")
