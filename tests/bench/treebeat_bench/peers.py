"""The rows that look for the most point-to-point sessions held at 10 ms without a Down."""

import contextlib
import ipaddress
import time
from typing import Callable, Iterator, NamedTuple, Sequence

from . import veth
from .figures import Result
from .lab import DEVICE_MAC, GENERATOR_MAC, LEAST_BACK_PRESSURE, BenchError, Json, Lab, Process

INTERVAL_MS = 10
MULTIPLIER = 5  # a stall of 20 ms would take sessions Down at 3
FIRST_PEER = ipaddress.IPv4Address("10.1.0.1")
MEMIF_TARGET = 70_000
TRIALS_MOST = 6
PRECISION = 1.1  # the search ends when what failed is this close to what held
SENDER_BUSY = 0.9


class Contestant(NamedTuple):
    process: Process
    device: str | None = None  # the generator's; by default memif
    prefix: Sequence[str] = ()


Starter = Callable[[Lab, list[str]], contextlib.AbstractContextManager[Contestant]]


class Trial(NamedTuple):
    sessions: int
    fault: str | None  # why the sessions did not hold
    senders_fault: bool = False
    cpu: float = 0  # cores that the contestant used
    pps: float = 0  # both ways together


def treebeat_config(device: str, peers: list[str]) -> Json:
    port = {"name": "bench", "device": device, "addresses": [veth.DEVICE_PREFIX],
            "neighbors": dict.fromkeys(peers, GENERATOR_MAC)}
    return {"ports": [port],
            "peers": [{"name": address, "address": address, "interval": f"{INTERVAL_MS}ms",
                       "multiplier": MULTIPLIER} for address in peers]}


@contextlib.contextmanager
def treebeat_on_memif(lab: Lab, peers: list[str]) -> Iterator[Contestant]:
    config = treebeat_config(f"{lab.memif('server')},mac={DEVICE_MAC}", peers)
    with lab.daemon(config, "sleep") as process:
        yield Contestant(process)


@contextlib.contextmanager
def treebeat_on_veth(lab: Lab, peers: list[str]) -> Iterator[Contestant]:
    with (veth.veth_pair(lab, []) as ends,
          lab.daemon(treebeat_config(veth.DEVICE_LINK, peers), "sleep", ends.device) as process):
        yield Contestant(process, veth.GENERATOR_LINK, ends.generator)


def through_kernel(start: Callable[..., contextlib.AbstractContextManager[Process]]) -> Starter:
    @contextlib.contextmanager
    def starter(lab: Lab, peers: list[str]) -> Iterator[Contestant]:
        with (veth.veth_pair(lab, peers) as ends,
              start(lab, ends, peers, INTERVAL_MS, MULTIPLIER) as process):
            yield Contestant(process, veth.GENERATOR_LINK, ends.generator)
    return starter


def find_fault(summary: Json) -> tuple[str | None, bool]:
    """Why the sessions did not hold, and whether that was the sender's doing."""
    judge, least_pps = summary["judge"], summary["sessions"] * 1000 / INTERVAL_MS
    sender_busy = summary["cpu"] > SENDER_BUSY and summary["back_pressure"] < LEAST_BACK_PRESSURE
    if summary["failure"] is not None:
        return summary["failure"], sender_busy
    if downs := judge["false"] + judge["after_back_pressure"] + summary["timeouts"]:
        return f"{downs:,} Downs", False
    if downs := judge["after_stalls"] + summary["excused_timeouts"]:
        return f"{downs:,} Downs after the sender's stalls", True
    if summary["tx_pps"] < least_pps:
        if summary["back_pressure"] >= LEAST_BACK_PRESSURE:
            return "it took packets slower than the interval", False
        return "the sender fell behind the interval", True
    if summary["rx_pps"] < least_pps:
        return "its packets came slower than the interval", sender_busy
    return None, False


def hold(lab: Lab, start: Starter, count: int) -> Trial:
    marks: list[tuple[float, float]] = []
    with start(lab, [str(FIRST_PEER + i) for i in range(count)]) as (process, device, prefix):
        def mark(_sender: int = 0) -> None:
            marks.append((time.monotonic(), process.cpu_seconds()))

        summary = lab.generate(
            f"--peers {count} --interval {INTERVAL_MS}ms --multiplier {MULTIPLIER} "
            f"--source {FIRST_PEER} --destination {veth.DEVICE_ADDRESS} --dst-mac {DEVICE_MAC}",
            1 if lab.quick else 5, on_ready=mark, device=device, prefix=prefix, judged=False,
            ready_seconds=4 if lab.quick else 8)
        process.check()
        mark()
    fault, senders_fault = find_fault(summary)
    if fault is not None:
        return Trial(count, fault, senders_fault)
    (began, cpu_before), (ended, cpu_after) = marks
    return Trial(count, None, False, (cpu_after - cpu_before) / (ended - began),
                 summary["tx_pps"] + summary["rx_pps"])


def search(attempt: Callable[[int], Trial], first: int,
           trials: int) -> tuple[Trial | None, Trial | None]:
    """Doubles or halves, then bisects. Returns the most that held and the least that did not."""
    held: Trial | None = None
    failed: Trial | None = None
    count = first
    for _ in range(trials):
        trial = attempt(count)
        if trial.fault is None:
            held = trial
        else:
            failed = trial
        if held is None or failed is None:
            count = max(1, count // 2) if held is None else count * 2
        elif failed.sessions <= held.sessions * PRECISION:
            break
        else:
            count = int(float(f"{(held.sessions * failed.sessions) ** 0.5:.2g}"))
    return held, failed


def contend(lab: Lab, result: Result, name: str, start: Starter, first: int,
            target: int | None = None) -> None:
    def attempt(count: int) -> Trial:
        trial = hold(lab, start, count)
        # One stall of the host should not decide the search.
        stalled = trial.senders_fault and "stalls" in str(trial.fault)
        return hold(lab, start, count) if stalled and not lab.quick else trial

    held, failed = search(attempt, first, 1 if lab.quick else TRIALS_MOST)
    result.add(f"{name}: sessions held", [held.sessions if held else 0],
               target=(">=", target) if target else None)
    if held is not None:
        result.add(f"{name}: CPU at that", [100 * held.cpu], "%")
        result.add(f"{name}: CPU for a packet in and out", [2e6 * held.cpu / held.pps], "us")
    if failed is None:
        result.notes.append(f"{name}: no more were tried.")
    else:
        blame = "; the sender is the limit" if failed.senders_fault else ""
        result.notes.append(f"{name} at {failed.sessions:,}: {failed.fault}{blame}.")


def memif(lab: Lab, result: Result) -> None:
    """Point-to-point sessions held at 10 ms x 5, over memif"""
    contend(lab, result, "treebeat", treebeat_on_memif, MEMIF_TARGET, MEMIF_TARGET)


def on_veth(lab: Lab, result: Result) -> None:
    """Point-to-point sessions held at 10 ms x 5, on veth, beside BIRD and FRR"""
    contestants: list[tuple[str, Starter, int]] = [
        ("treebeat", treebeat_on_veth, 1000),
        ("BIRD", through_kernel(veth.bird), 250),
        ("FRR", through_kernel(veth.frr), 250),
    ]
    for name, start, first in contestants:
        try:
            contend(lab, result, name, start, first if lab.quick else 2 * first)
        except BenchError as error:
            result.error = f"{name}: {error}"
    result.notes.append("treebeat-gen is the far end for all three. On veth the kernel's receive "
                        "path runs on the core of whoever sends.")
