"""What the figures were measured on."""

import os
import platform
import subprocess
from pathlib import Path

from .lab import BenchError, need


def first_line(program: str, *arguments: str) -> str:
    try:
        done = subprocess.run([need(program), *arguments], stdout=subprocess.PIPE,
                              stderr=subprocess.STDOUT, text=True, timeout=10)
    except BenchError:
        return "not installed"
    return done.stdout.partition("\n")[0] if done.returncode == 0 else "unknown"


def fields(path: str) -> dict[str, str]:
    pairs = (line.partition(":") for line in Path(path).read_text().splitlines())
    return {key.strip(): value.strip() for key, _, value in pairs}


def describe(root: Path) -> dict[str, str]:
    cpu, memory = fields("/proc/cpuinfo"), fields("/proc/meminfo")
    virtual = ", virtual machine" if "hypervisor" in cpu.get("flags", "").split() else ""
    caches = [f"L{(index / 'level').read_text().strip()} {(index / 'size').read_text().strip()}"
              for index in sorted(Path("/sys/devices/system/cpu/cpu0/cache").glob("index[23]"))]
    return {
        "cpu": f"{cpu.get('model name', platform.machine())}, "
               f"{float(cpu.get('cpu MHz', 0)) / 1000:.1f} GHz, "
               f"{len(os.sched_getaffinity(0))} cores{virtual}",
        "caches": ", ".join(caches),
        "memory": f"{int(memory['MemTotal'].split()[0]) / 2**20:.0f} GiB, "
                  f"{memory.get('HugePages_Free', 0)} free hugepages",
        "kernel": platform.release(),
        "load": f"{os.getloadavg()[0]:.2f} at the start",
        "dpdk": first_line("pkg-config", "--modversion", "libdpdk"),
        "bird": first_line("bird", "--version"),
        "frr": first_line("bfdd", "--version"),
        "treebeat": first_line("git", "-C", str(root), "describe", "--always", "--dirty"),
    }
