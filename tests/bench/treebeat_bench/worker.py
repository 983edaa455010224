"""The rows that bench_worker measures in its own process, without a driver."""

import json
import subprocess

from .figures import Result, ratios
from .lab import BenchError, Lab


def measure(lab: Lab, *arguments: str, program: str = "bench_worker") -> dict[str, list[float]]:
    samples: dict[str, list[float]] = {}
    for _ in range(lab.repeats):
        done = subprocess.run([lab.build / "tests/bench" / program, *arguments],
                              capture_output=True, text=True, timeout=120)
        if done.returncode != 0:
            raise BenchError(f"{program} ended with status {done.returncode}: {done.stderr}")
        for key, value in json.loads(done.stdout).items():
            samples.setdefault(key, []).append(value)
    return samples


def compare(result: Result, name: str, ours: list[float], bare: list[float], most: float) -> None:
    result.add(f"{name}: treebeat", ours, "ns")
    result.add(f"{name}: bare", bare, "ns")
    result.add(f"{name}: ratio", ratios(ours, bare), target=("<=", most))


def cost(lab: Lab, result: Result) -> None:
    """Worker cost of a packet, timers included, against a bare look-up and store"""
    for count in (100_000, 1_000_000):
        samples = measure(lab, "cost", str(count))
        compare(result, f"{count:,} tails", samples["worker_ns"], samples["bare_ns"], 2.5)


def auth(lab: Lab, result: Result) -> None:
    """Extra cost of a meticulous packet, against the best bare IPsec-MB digest"""
    for digest in ("sha1", "md5"):
        samples = measure(lab, "auth", digest)
        compare(result, digest.upper(), samples["extra_ns"], samples["bare_ns"], 1.2)


def scaling(lab: Lab, result: Result) -> None:
    """Two workers on separate queues, without a driver or a sender"""
    samples = measure(lab, "sharing")
    result.add("cache lines that both write", samples["shared_written_lines"], target=("=", 0))
    result.add("one worker", samples["one_worker_mpps"], "Mpps")
    result.add("two workers", samples["two_workers_mpps"], "Mpps")
    result.add("ratio", ratios(samples["two_workers_mpps"], samples["one_worker_mpps"]))
