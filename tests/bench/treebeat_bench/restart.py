"""How long `treebeat restart` leaves the sessions unwatched."""

import json
import subprocess

from . import peers, veth
from .figures import Result
from .lab import FIRST_LABEL, BenchError, Json, Lab

ROUNDS_MOST = 5  # a veth pair loses some first packets


def restart(lab: Lab) -> Json:
    done = subprocess.run(
        [lab.build / "app/treebeat/treebeat", "--run-dir", lab.run_dir, "restart", "--json"],
        capture_output=True, text=True, timeout=120)
    if done.returncode != 0:
        raise BenchError(done.stderr.strip())
    outcome: Json = json.loads(done.stdout)
    return outcome


def pauses_s(lab: Lab, tails: int, peer_count: int) -> list[float]:
    """The heads are slow, so that their tails stay Up without them. The peers have no far end."""
    addresses = [str(peers.FIRST_PEER + i) for i in range(peer_count)]
    interval_s = tails // 100_000
    labels = f"{FIRST_LABEL}-{FIRST_LABEL + tails - 1}"
    config = peers.treebeat_config(veth.DEVICE_LINK, addresses) | {
        "tails": [{"name": "bench", "labels": labels, "max-heads": 1}]}
    with veth.veth_pair(lab, []) as ends, lab.daemon(config, "sleep", ends.device):
        for _ in range(ROUNDS_MOST):
            lab.generate(f"--heads {tails} --label {FIRST_LABEL} --interval {interval_s}s "
                         "--multiplier 255 --skip-hold", 1.5 * interval_s,
                         device=veth.GENERATOR_LINK, prefix=ends.generator, judged=False)
            if lab.stats()["sessions"]["up"] == tails:
                break
        outcomes = [restart(lab) for _ in range(lab.repeats)]
    if any(outcome["kept"] != tails + peer_count for outcome in outcomes):
        raise BenchError(f"only {outcomes[-1]['kept']:,} sessions were kept")
    return [outcome["pause_us"] / 1e6 for outcome in outcomes]


def pause(lab: Lab, result: Result) -> None:
    """The pause of `treebeat restart`, on a veth pair"""
    result.add("100,000 tails and 10,000 peers", pauses_s(lab, 100_000, 10_000), "s", ("<", 1))
    result.add("1,000,000 tails", pauses_s(lab, 1_000_000, 0), "s", ("<", 3))
