"""What a change of configuration costs, and how long it holds up events."""

import json
import socket
import statistics
import time

from .figures import Result, ratios
from .lab import FIRST_LABEL, BenchError, Json, Lab
from .tails import add_verdicts, lateness_us

SIZES = (1_000, 100_000)
RELOAD_MOST_US = 2000
CUTS, CUT_SECONDS = 10_000, 4  # so close together that no hold-up falls between them


def configuration(lab: Lab, count: int) -> Json:
    tails = [{"name": f"t{i}", "labels": FIRST_LABEL + i, "keep-down": "5min"}
             for i in range(count)]
    return {"ports": [{"name": "bench", "device": lab.memif("server")}], "tails": tails,
            "history": "off"}  # which would take the sender's core


def ask(lab: Lab, request: Json) -> float:
    """Milliseconds until the answer. On the socket, as starting a program would hide the cost."""
    with socket.socket(socket.AF_UNIX) as link:
        started = time.perf_counter()
        link.connect(str(lab.run_dir / "control.sock"))
        link.sendall(json.dumps(request).encode() + b"\n")
        answer = json.loads(link.makefile("rb").readline())
        elapsed = time.perf_counter() - started
    if not answer["ok"]:
        raise BenchError(f"{request['command']} was refused: {answer['error']}")
    return 1000 * elapsed


def time_edits(lab: Lab, count: int) -> dict[str, float]:
    """The median of each command, among entries that all have a session."""
    samples: dict[str, list[float]] = {"add": [], "set": [], "del": []}

    def edit(_: int) -> None:
        for i in range(20 if lab.quick else 100):
            requests: list[Json] = [
                {"command": "add", "text": "tails: {name: new, labels: 16}"},
                {"command": "set", "name": f"t{i}", "assignments": ["max-heads=3"]},
                {"command": "del", "name": "new"}]
            for request in requests:
                samples[request["command"]].append(ask(lab, request))

    with lab.daemon(configuration(lab, count), "sleep"):
        lab.heads(count, "--interval 1s", 2, on_ready=edit)
    return {command: statistics.median(times) for command, times in samples.items()}


def edits(lab: Lab, result: Result) -> None:
    """One add, set or del among 1,000 and 100,000 entries, until it is answered"""
    runs = [[time_edits(lab, count) for count in SIZES] for _ in range(lab.repeats)]
    for command in ("add", "set", "del"):
        small, large = ([run[i][command] for run in runs] for i in range(2))
        result.add(f"{command} among 1,000", small, "ms")
        result.add(f"{command} among 100,000", large, "ms")
        result.add(f"{command}: ratio", ratios(large, small), target=("<=", 2))


def cuts_during(lab: Lab, durations: list[float] | None) -> Json:
    """With `durations`, there is a reload, and its time is added."""
    with lab.daemon(configuration(lab, SIZES[-1]), "poll"):
        path = lab.scratch / "treebeat.yaml"
        path.write_text(path.read_text().replace("5min", "6min"))

        def reload_all(_: int) -> None:
            time.sleep(2)  # until the first Downs
            if durations is not None:
                durations.append(ask(lab, {"command": "reload"}))

        options = ("--nice 19 --interval 1s --multiplier 2 "
                   f"--cut {CUTS},at=0s,spread={CUT_SECONDS}s")
        summary = lab.heads(SIZES[-1], options, CUT_SECONDS + 2.5, on_ready=reload_all)
        return summary | {"graces": sum(worker["graces"] for worker in lab.stats()["workers"])}


def reload(lab: Lab, result: Result) -> None:
    """Lateness of Downs during a reload that changes each of 100,000 entries"""
    durations: list[float] = []
    longest = []
    for prefix, reloads in ("no reload: ", False), ("reload: ", True):
        summaries = [cuts_during(lab, durations if reloads else None) for _ in range(lab.repeats)]
        longest.append(lateness_us(summaries, "stated_lateness_us", "max"))
        result.add(prefix + "p99", lateness_us(summaries, "stated_lateness_us", "p99"), "us")
        result.add(prefix + "max", longest[-1], "us")
        add_verdicts(result, summaries, CUTS, prefix)
    result.add("the reload adds to the max", [b - a for a, b in zip(*longest)], "us",
               ("<=", RELOAD_MOST_US))
    result.add("the reload takes", durations, "ms")
    result.notes.append("The sender shares the core of the control thread and the reader, and "
                        "holds both up, with or without a reload.")
