"""Measures treebeat against its targets. It needs two idle cores, and root for the veth row."""

import argparse
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Callable

from . import (changes, chart, hardware, history, paths, peers, reports, restart,
               table, tails, worker)
from .figures import Result
from .lab import BenchError, Lab, need

ROOT = Path(__file__).resolve().parents[3]
PROGRAMS = ["app/treebeatd/treebeatd", "app/treebeat/treebeat", "app/treebeat-gen/treebeat-gen"]

# A row's title is its docstring.
ROWS: dict[str, Callable[[Lab, Result], None]] = {
    "rate": tails.rate,
    "cost": worker.cost,
    "million": tails.million,
    "fast": tails.fast,
    "peers": peers.memif,
    "veth": peers.on_veth,
    "auth": worker.auth,
    "lateness": tails.lateness,
    "mass": tails.mass_failure,
    "learning": tails.learning,
    "memory": tails.memory,
    "inventory": paths.inventory,
    "edits": changes.edits,
    "reload": changes.reload,
    "restart": restart.pause,
    "storm": history.storm,
    "archive": history.archive,
    "start": history.start,
    "scaling": worker.scaling,
    "headline": reports.headline,
    "causes": reports.causes,
    "report": reports.report,
}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="scripts/bench", description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        epilog="rows:\n" + "\n".join(f"  {name:<10}{row.__doc__}" for name, row in ROWS.items()))
    parser.add_argument("--quick", action="store_true", help="short runs, once each")
    parser.add_argument("--only", action="append", choices=ROWS, metavar="ROW",
                        help="this row alone; may be repeated")
    parser.add_argument("--repeats", type=int, choices=range(1, 100), metavar="N",
                        help="default 3, or 1 with --quick")
    parser.add_argument("--json", action="store_true", help="print JSON, not a table")
    parser.add_argument("--chart", type=Path, metavar="FILE", help="draw the rate row as SVG")
    parser.add_argument("--strict", action="store_true", help="fail if a target is missed")
    arguments = parser.parse_args()
    if arguments.chart and arguments.only and "rate" not in arguments.only:
        parser.error("--chart needs the rate row")
    if arguments.chart and not arguments.chart.parent.is_dir():
        parser.error(f"--chart: there is no directory {arguments.chart.parent}")
    return arguments


def build(rows: list[str]) -> Path:
    directory = Path(os.environ.get("TREEBEAT_BUILD") or ROOT / "build").resolve()
    in_process = [ROWS[row].__module__ == worker.__name__ for row in rows]
    targets = [] if all(in_process) else list(PROGRAMS)
    targets += ["tests/bench/bench_worker"] if any(in_process) else []
    targets += ["tests/bench/bench_incidents"] if "causes" in rows else []
    commands = [[need("ninja"), "-C", str(directory), *targets]]
    if not (directory / "build.ninja").exists():
        commands.insert(0, [need("meson"), "setup", str(directory), str(ROOT)])
    for command in commands:
        done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        if done.returncode != 0:
            raise BenchError(f"the build failed:\n{done.stdout[-4000:]}")
    return directory


def measure(lab: Lab, row: str) -> Result:
    result = Result(row, str(ROWS[row].__doc__))
    try:
        ROWS[row](lab, result)
    except (BenchError, subprocess.TimeoutExpired) as error:
        result.error = str(error)
    return result


def run(arguments: argparse.Namespace) -> int:
    rows = [row for row in ROWS if row in (arguments.only or ROWS)]
    host = hardware.describe(ROOT)
    directory = build(rows)
    started = time.monotonic()
    results = []
    # In memory, as /run is: the daemon's shared file must not be written back to a disk.
    with tempfile.TemporaryDirectory(prefix="treebeat-bench-", dir="/dev/shm") as scratch:
        lab = Lab(directory, Path(scratch), arguments.quick,
                  arguments.repeats or (1 if arguments.quick else 3))
        if not arguments.json:
            print(table.heading(host), flush=True)
        for row in rows:
            results.append(measure(lab, row))
            if not arguments.json:
                print(table.section(results[-1]), flush=True)
    seconds = round(time.monotonic() - started)
    if arguments.json:
        print(json.dumps({"hardware": host, "quick": lab.quick, "repeats": lab.repeats,
                          "seconds": seconds, "rows": [result.as_json() for result in results]},
                         indent=1))
    else:
        print(table.tally(results), f"It took {seconds} s.")
    points = [point for result in results for point in result.points]
    if arguments.chart and points:
        arguments.chart.write_text(chart.draw(points, host["cpu"]))
    missed = any(figure.met is False for result in results for figure in result.figures)
    return int(any(result.error for result in results) or (arguments.strict and missed))


def main() -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return run(parse_arguments())
    except (BenchError, OSError) as error:
        print(f"bench: {error}", file=sys.stderr)
    except KeyboardInterrupt:
        print("bench: interrupted", file=sys.stderr)
    return 1


if __name__ == "__main__":
    sys.exit(main())
