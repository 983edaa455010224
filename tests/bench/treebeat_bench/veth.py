"""A veth pair between two new network namespaces, and BIRD and FRR on one end of it."""

import contextlib
import os
import resource
import shutil
import subprocess
from pathlib import Path
from typing import Iterator, NamedTuple, Sequence

from .lab import DEVICE_MAC, GENERATOR_MAC, BenchError, Lab, Process, need

DEVICE_ADDRESS = "10.0.0.1"
DEVICE_PREFIX = DEVICE_ADDRESS + "/8"
DEVICE_LINK, GENERATOR_LINK = "device0", "generator0"


class Veth(NamedTuple):
    """What to put before a command to run it at each end."""

    device: list[str]
    generator: list[str]


def run(command: Sequence[str], script: str = "") -> None:
    done = subprocess.run(command, input=script, capture_output=True, text=True, timeout=60)
    if done.returncode != 0:
        raise BenchError(f"{' '.join(command)}: {done.stderr.strip()}")


@contextlib.contextmanager
def namespace(lab: Lab) -> Iterator[int]:
    """Held by a process that ends with this one, so that nothing can be left behind."""
    with lab.running("unshare", [need("unshare"), "--net", "--mount", "cat"]) as holder:
        pid = holder.popen.pid
        holder.wait_until(lambda: Path(f"/proc/{pid}/comm").read_text() == "cat\n")
        yield pid


@contextlib.contextmanager
def veth_pair(lab: Lab, neighbors: Sequence[str]) -> Iterator[Veth]:
    """With `neighbors`, the kernel owns the device's address and knows their MAC address."""
    if os.geteuid() != 0:
        raise BenchError("network namespaces and FRR need root")
    with namespace(lab) as device, namespace(lab) as generator:
        ends = Veth(*([need("nsenter"), "--net", "--mount", f"--target={pid}"]
                      for pid in (device, generator)))
        script = [f"link add {DEVICE_LINK} address {DEVICE_MAC} type veth "
                  f"peer name {GENERATOR_LINK} address {GENERATOR_MAC} netns {generator}",
                  f"link set {DEVICE_LINK} up", "link set lo up"]
        if neighbors:
            script.append(f"address add {DEVICE_PREFIX} dev {DEVICE_LINK}")
        script += [f"neighbor add {address} lladdr {GENERATOR_MAC} dev {DEVICE_LINK} nud permanent"
                   for address in neighbors]
        run([*ends.device, need("ip"), "-batch", "-"], "\n".join(script) + "\n")
        run([*ends.generator, need("ip"), "link", "set", GENERATOR_LINK, "up"])
        yield ends


def pinned(lab: Lab, veth: Veth) -> list[str]:
    """Both programs open a socket for each session."""
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    return [*veth.device, need("prlimit"), f"--nofile={most}",
            need("taskset"), "--cpu-list", str(lab.worker_core)]


@contextlib.contextmanager
def bird(lab: Lab, veth: Veth, peers: Sequence[str], interval_ms: int,
         multiplier: int) -> Iterator[Process]:
    config, socket = lab.scratch / "bird.conf", lab.scratch / "bird.socket"
    socket.unlink(missing_ok=True)
    config.write_text("\n".join([
        f"router id {DEVICE_ADDRESS};", "log stderr { error, fatal };", "protocol device {}",
        "protocol bfd {",
        f'interface "*" {{ interval {interval_ms} ms; multiplier {multiplier}; }};',
        *(f"neighbor {address};" for address in peers), "}", ""]))
    with lab.running("bird", [*pinned(lab, veth), need("bird"), "-f", "-c", config,
                              "-s", socket]) as process:
        process.wait_until(socket.exists)
        yield process


@contextlib.contextmanager
def frr(lab: Lab, veth: Veth, peers: Sequence[str], interval_ms: int,
        multiplier: int) -> Iterator[Process]:
    bfdd, home = need("bfdd"), lab.scratch / "frr"
    shutil.rmtree(home, ignore_errors=True)
    home.mkdir()
    shutil.chown(home, "frr")
    lab.scratch.chmod(0o711)
    run([*veth.device, "mount", "-t", "tmpfs", "tmpfs", "/var/tmp"])  # for its crash logs
    (home / "bfdd.conf").write_text("\n".join([
        "bfd", " profile bench", f"  receive-interval {interval_ms}",
        f"  transmit-interval {interval_ms}", f"  detect-multiplier {multiplier}", " exit",
        *(f" peer {address}\n  profile bench\n exit" for address in peers), "exit", ""]))
    with lab.running("bfdd", [*pinned(lab, veth), bfdd, "-f", home / "bfdd.conf",
                              "-i", home / "pid", "-z", home / "zebra", "--vty_socket", home,
                              "--bfdctl", home / "control", "-P", "0"]) as process:
        process.wait_until((home / "bfdd.vty").exists)
        yield process
