"""What paths and their inventory cost."""

import time

from .changes import ask
from .figures import Result
from .lab import Json, Lab

COUNT = 1_000_000


def configuration(lab: Lab, paths: Json) -> Json:
    return {"ports": [{"name": "bench", "device": lab.memif("server")}],
            "tails": [{"name": "bench", "max-heads": 1} | paths]}


def write_inventory(lab: Lab, shift: int) -> None:
    """Labels in no order, and every second path a standby."""
    with open(lab.scratch / "lsps.csv", "w") as file:
        file.write("name,label,head,standby-for,service,via\n")
        for i in range(COUNT):
            file.write(f"lsp-{i},{16 + (i * 7919 + shift) % 1_000_003},198.51.100.{1 + i % 200},"
                       f"{f'lsp-{i - 1}' if i % 2 else ''},service-{i % 500},"
                       f"p{i % 90} p{i % 97} p{i % 90}-p{i % 97}\n")


def resident_bytes(lab: Lab, labels: str) -> int:
    with lab.daemon(configuration(lab, {"labels": labels}), "sleep") as daemon:
        return daemon.resident_bytes()


def inventory(lab: Lab, result: Result) -> None:
    """An inventory of 1,000,000 rows with six columns, and the memory of a path"""
    starts, reloads = [], []
    for _ in range(lab.repeats):
        write_inventory(lab, 0)
        started = time.monotonic()
        with lab.daemon(configuration(lab, {"inventory": "lsps.csv"}), "sleep"):
            starts.append(time.monotonic() - started)
            write_inventory(lab, 1)
            reloads.append(ask(lab, {"command": "reload"}) / 1000)
    result.add("until the daemon answers", starts, "s", ("<", 5))
    result.add("a reload that gives each a new label", reloads, "s")
    result.add("each path without a name or a session",
               [(resident_bytes(lab, f"16-{15 + COUNT}") - resident_bytes(lab, "16")) / COUNT
                for _ in range(lab.repeats)], "bytes", ("<=", 64))
