"""The rows in which treebeat-gen plays heads, over memif, to the daemon's tails."""

import contextlib
import os
import signal
import statistics
import time
from typing import Callable, Iterator, NamedTuple

from .figures import RatePoint, Result, ratios
from .lab import LEAST_BACK_PRESSURE, BenchError, Json, Lab

RATE_TARGETS = {10_000: 0.85, 100_000: 0.85, 1_000_000: 0.6}
FAST_MULTIPLIER = 15  # at 3.3 ms: 49.5 ms, which is over twice a stall of 20 ms


class Rate(NamedTuple):
    mpps: float
    back_pressure: float


@contextlib.contextmanager
def favoured(sender: int) -> Iterator[None]:
    """The sender has its core to itself beside testpmd; as root, beside the control thread too."""
    usual = os.getpriority(os.PRIO_PROCESS, sender)
    with contextlib.suppress(PermissionError):
        os.setpriority(os.PRIO_PROCESS, sender, -15)
    yield
    os.setpriority(os.PRIO_PROCESS, sender, usual)


def treebeat_rate(lab: Lab, count: int, seconds: float) -> tuple[Rate, bool]:
    """By the daemon's counters and clock. Also: whether it is on hugepages."""
    marks: list[Json] = []

    def measure(sender: int) -> None:
        marks.append(lab.stats())
        with favoured(sender):
            time.sleep(seconds)
        marks.append(lab.stats())
        os.kill(sender, signal.SIGINT)

    with lab.tails(count):
        summary = lab.heads(count, "--flat-out --skip-hold", seconds + 60, on_ready=measure)
    before, after = marks
    mpps = (after["accepted"] - before["accepted"]) / (after["uptime_us"] - before["uptime_us"])
    return Rate(mpps, summary["back_pressure"]), after["hugepages"]


def testpmd_rate(lab: Lab, count: int, seconds: float, hugepages: bool) -> Rate:
    with lab.testpmd(hugepages) as process:
        process.wait_until(lab.socket.exists)
        summary = lab.heads(count, "--flat-out", seconds, judged=False)  # its hold is the warm-up
        # Its status is not checked: the memif driver may crash it as the sender leaves.
    return Rate(summary["tx_pps"] / 1e6, summary["back_pressure"])


def rate(lab: Lab, result: Result) -> None:
    """Packets accepted over memif, against testpmd rxonly fed by the same sender"""
    seconds = 0.5 if lab.quick else 2
    for count in RATE_TARGETS if lab.quick else sorted([*RATE_TARGETS, 1000, 300_000]):
        ours, theirs = [], []
        for _ in range(lab.repeats):
            measured, hugepages = treebeat_rate(lab, count, seconds)
            ours.append(measured)
            theirs.append(testpmd_rate(lab, count, seconds, hugepages))
        point = RatePoint(count, [one.mpps for one in ours], [one.mpps for one in theirs])
        result.points.append(point)
        result.add(f"{count:,} tails: treebeat", point.treebeat, "Mpps")
        result.add(f"{count:,} tails: testpmd", point.testpmd, "Mpps")
        result.add(f"{count:,} tails: ratio", ratios(point.treebeat, point.testpmd),
                   target=(">=", RATE_TARGETS[count]) if count in RATE_TARGETS else None)
        starved = [name for name, rates in (("treebeat", ours), ("testpmd", theirs))
                   if statistics.median(one.back_pressure for one in rates) < LEAST_BACK_PRESSURE]
        if starved:
            result.notes.append(
                f"At {count:,} tails the sender is the limit for {' and '.join(starved)}.")


def cut_run(lab: Lab, count: int, options: str, seconds: float, idle: str = "poll",
            creation_rate: int | None = None, history: str = "off",
            on_ready: Callable[[int], None] | None = None) -> Json:
    """The generator's summary, with the daemon's memory and its count of graces."""
    with lab.tails(count, idle, creation_rate, history) as process:
        summary = lab.heads(count, f"--skip-hold {options}", seconds, on_ready=on_ready)
        return summary | {"resident_bytes": process.resident_bytes(),
                          "graces": sum(worker["graces"] for worker in lab.stats()["workers"])}


def add_verdicts(result: Result, summaries: list[Json], cuts: int, prefix: str = "") -> None:
    judges = [summary["judge"] for summary in summaries]
    result.add(f"{prefix}cuts found", [judge["detected"] for judge in judges], target=("=", cuts))
    result.add(f"{prefix}false Downs", [judge["false"] for judge in judges], target=("=", 0))
    for key, cause in (("after_stalls", "the sender's own stalls"),
                       ("after_back_pressure", "a wait for the full ring")):
        if count := sum(judge[key] for judge in judges):
            result.notes.append(f"{prefix}{count:,} more Downs followed {cause}.")
    if graces := sum(summary["graces"] for summary in summaries):
        result.notes.append(f"{prefix}The daemon may have been losing packets, and gave "
                            f"{graces:,} sessions one more Detection Time.")


def soak(lab: Lab, result: Result, count: int, interval_ms: float, multiplier: int,
         creation_rate: int | None = None) -> None:
    seconds = 1.5 if lab.quick else 60
    summary = cut_run(lab, count, f"--interval {interval_ms}ms --multiplier {multiplier} "
                      f"--cut 1000,at=0.2s,spread={seconds - 1.2:g}s", seconds,
                      creation_rate=creation_rate)
    add_verdicts(result, [summary], 1000)
    result.add("rate", [summary["tx_pps"] / 1e6], "Mpps")
    result.add("sender's share of its core", [100 * summary["cpu"]], "%")
    result.add("longest stall of the sender", [summary["longest_stall_us"] / 1000], "ms")
    result.notes.append(f"One run of {seconds:g} s at {interval_ms:g} ms x {multiplier}.")
    if summary["tx_pps"] < count * 1000 / interval_ms:
        limit = "receiver" if summary["back_pressure"] >= LEAST_BACK_PRESSURE else "sender"
        result.notes.append(f"The heads fell behind their interval: the {limit} is the limit.")


def million(lab: Lab, result: Result) -> None:
    """1,000,000 tails at 100 ms x 3, with 1,000 cut"""
    # Learning at full speed would take so much of the sender's core that its heads timed out.
    soak(lab, result, 1_000_000, 100, 3, creation_rate=150_000)


def fast(lab: Lab, result: Result) -> None:
    """30,000 tails at 3.3 ms, with 1,000 cut"""
    soak(lab, result, 30_000, 3.3, FAST_MULTIPLIER)


def lateness_us(summaries: list[Json], kind: str, rank: str) -> list[float]:
    samples = [one["judge"][kind][rank] for one in summaries if one["judge"][kind] is not None]
    if not samples:
        raise BenchError("no Down was detected outside a stall")
    return samples


def lateness(lab: Lab, result: Result) -> None:
    """Lateness of a Down as a reader sees it, among 100,000 tails at 100 ms x 3"""
    spread, cuts = (0.5, 500) if lab.quick else (4, 2000)
    for idle in ("poll", "sleep"):
        options = f"--nice 10 --cut {cuts},at=0.1s,spread={spread}s"
        summaries = [cut_run(lab, 100_000, f"{options} --seed {seed}", spread + 0.8, idle)
                     for seed in range(lab.repeats)]
        prefix = f"idle {idle}: "
        result.add(prefix + "p50", lateness_us(summaries, "lateness_us", "p50"), "us")
        result.add(prefix + "p99 outside stalls", lateness_us(summaries, "calm_lateness_us", "p99"),
                   "us", ("<", 100) if idle == "poll" else None)
        result.add(prefix + "p99", lateness_us(summaries, "lateness_us", "p99"), "us")
        result.add(prefix + "max", lateness_us(summaries, "lateness_us", "max"), "us")
        result.add(prefix + "p99 from its own deadline",
                   lateness_us(summaries, "stated_lateness_us", "p99"), "us")
        add_verdicts(result, summaries, cuts, prefix)
    result.notes.append("Counted from when the sender built the last packet. Only stalls of the "
                        "sender's core, which the reader shares, can be left out.")


def mass_failure(lab: Lab, result: Result) -> None:
    """100,000 tails fail at once"""
    def step_aside(sender: int) -> None:
        """Or its silent heads' timers take half of the core. Sooner, and the readers starve it."""
        time.sleep(1.9)
        os.setpriority(os.PRIO_PROCESS, sender, 19)

    options = "--interval 20ms --multiplier 10 --cut 100000,at=2s"
    summaries = [cut_run(lab, 100_000, options, 2.9, on_ready=step_aside)
                 for _ in range(lab.repeats)]
    judges = [summary["judge"] for summary in summaries]
    result.add("first to last Down", [judge["first_to_last_us"] / 1000 for judge in judges], "ms")
    result.add("latest past its deadline",
               [us / 1000 for us in lateness_us(summaries, "lateness_us", "max")], "ms", ("<=", 50))
    result.add("events lost", [judge["events_lost"] for judge in judges], target=("=", 0))
    add_verdicts(result, summaries, 100_000)
    result.notes.append("At 20 ms x 10, so the deadlines themselves lie up to 20 ms apart.")


def populate(lab: Lab, count: int) -> list[Json]:
    """Runs that learnt `count` tails from heads at the default interval; two rows share them."""
    runs = lab.populations.setdefault(count, [])
    while len(runs) < lab.repeats:
        # One head has to run flat out to touch all of the memif ring, as many do.
        options = "--flat-out" if count == 1 else "--interval 1s"
        runs.append(cut_run(lab, count, options, 0.2, history="on"))
    return runs


def learning(lab: Lab, result: Result) -> None:
    """Learning 1,000,000 tails that send once a second, until a reader has seen them Up"""
    result.add("time", [run["learnt_s"] for run in populate(lab, 1_000_000)], "s", ("<", 10))


def memory(lab: Lab, result: Result) -> None:
    """The daemon's resident memory, shared memory included"""
    fixed = [run["resident_bytes"] for run in populate(lab, 1)]
    result.add("with one tail", [size / 2**20 for size in fixed], "MiB")
    each = {}
    for count in (100_000, 1_000_000):
        each[count] = [(run["resident_bytes"] - statistics.median(fixed)) / count
                       for run in populate(lab, count)]
        result.add(f"each of {count:,} tails", each[count], "bytes", ("<=", 512 + 64))
    result.add("difference between the two",
               [100 * abs(ratio - 1) for ratio in ratios(each[100_000], each[1_000_000])], "%",
               ("<=", 10))
    result.notes.append("Each daemon is configured for just its tails, with max-heads: 1. "
                        "The target is 512 bytes for the session and 64 for its path.")
