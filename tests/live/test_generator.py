"""treebeat-gen against the real daemon, tshark and dpdk-testpmd."""

import contextlib
import itertools
import json
import os
import re
import shlex
import signal
import subprocess
import time
from pathlib import Path

import pytest

import lab

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("TREEBEAT_BUILD") or ROOT / "build").resolve()
PROGRAMS = {name: str(BUILD / "app" / name / name)
            for name in ("treebeat", "treebeatd", "treebeat-gen")}
# The manual's commands run as they stand, but for a socket name of our own. It makes no file.
SOCKET = f"socket=/tmp/lab{os.getpid()}"
MANUAL = (ROOT / "docs/generator.md").read_text().replace("socket=/tmp/lab", SOCKET)
MEMIF = f"net_memif0,{SOCKET},role="
KEY = {"name": "lab", "id": 1, "type": "meticulous-sha1", "secret": "correct-horse"}
AUTH = "--auth meticulous-sha1 --secret correct-horse"


@pytest.fixture(autouse=True)
def in_scratch_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def words(line):
    program, *arguments = shlex.split(line.replace("\\\n", ""))
    return [PROGRAMS.get(program, program), *arguments]


def from_manual(marker):
    [block] = [text for text in re.findall(r"```\w+\n(.*?)```", MANUAL, re.S) if marker in text]
    return block


def run(line):
    return subprocess.run(words(line), capture_output=True, text=True, timeout=60)


@contextlib.contextmanager
def started(line, **options):
    with subprocess.Popen(words(line), stdin=subprocess.PIPE, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def await_stats(process, condition):
    deadline = time.monotonic() + 30
    while time.monotonic() < deadline and process.poll() is None:
        done = run("treebeat --run-dir run stats --json")
        if done.returncode == 0 and condition(stats := json.loads(done.stdout)):
            return stats
        time.sleep(0.05)
    pytest.fail(f"{process.args[0]} ended, or the daemon's stats never showed what was awaited")


@contextlib.contextmanager
def daemon(config=None):
    """Without sections of a configuration, the manual's."""
    port = {"name": "lab", "device": MEMIF + "server",
            "addresses": ["10.0.0.1/8", "2001:db8::1/64"]}
    Path("tails.yaml").write_text(
        json.dumps({"ports": [port], "keys": [KEY], **config}) if config else from_manual("tails:"))
    with started(from_manual("treebeatd -c")) as process:
        await_stats(process, lambda stats: True)
        yield process


def generator(options):
    return f"treebeat-gen --device {MEMIF}client --json --tolerance 500ms {options}"


def judged(options):
    """Runs the generator, and returns the summary of a run that the daemon passed."""
    done = run(generator(options) + " --ready-timeout 20s")
    assert done.returncode == 0, done.stdout + done.stderr
    summary = json.loads(done.stdout.splitlines()[-1])
    assert summary["passed"]
    assert (summary["judge"]["missed"], summary["judge"]["false"]) == (0, 0)
    return summary


def logged(fault, field):
    steps = map(json.loads, Path("faults.log").read_text().splitlines())
    return {step[field] for step in steps if step["fault"] == fault}


def tshark(*fields):
    return [tuple(frame.values()) for frame in lab.tshark("out.pcap", "frame", *fields)]


def test_the_manuals_first_run_passes():
    with daemon():
        done = run(from_manual("--cut 10"))
    assert done.returncode == 0, done.stdout + done.stderr
    assert re.search(r"1\.0 s +tx +\d+/s", done.stdout)
    assert re.search(r"outages +10 detected", done.stdout)


@pytest.mark.parametrize("options, entry", [
    ("--encapsulation gach", {"labels": "1000-1199"}),
    (f"--group ff3e::8000:1 {AUTH}", {"groups": "ff3e::8000:1-ff3e::8000:c8", "keys": "lab"}),
], ids=["gach", "ipv6-group-sha1"])
def test_heads_cuts_flaps_and_restarts_are_found(options, entry):
    with daemon({"tails": [{"name": "lab", **entry}]}):
        summary = judged(f"--heads 200 {options} --seed 7 --cut 5,at=0s,spread=200ms "
                         "--flap 3,at=0s,for=700ms,every=1200ms,times=2 --restart 4,at=0s,for=0s "
                         "--drop 20,at=0s --burst 20,at=0s --duration 2500ms --run-dir run "
                         "--log faults.log")
    assert summary["judge"]["detected"] == 5 + 3 * 2 + 4
    assert summary["judge"]["lateness_us"]["count"] == 15
    assert summary["up"] == 195
    assert 0 < summary["learnt_s"] < 20
    assert len(logged("cut", "session")) == 5 + 3 + 4


@pytest.mark.parametrize("options, address, entry", [
    ("--run-dir run", "10.1.0.{}", {}),
    (f"--source 2001:db8::1:1 {AUTH}", "2001:db8::1:{:x}", {"keys": "lab"}),
], ids=["judged-by-events", "ipv6-sha1-judged-on-the-wire"])
def test_peers_cuts_and_restarts_are_found_and_recover(options, address, entry):
    peers = [{"name": f"p{i}", "address": address.format(i), "interval": "100ms", **entry}
             for i in range(1, 21)]
    with daemon({"peers": peers}):
        summary = judged(f"--peers 20 {options} --cut 3,at=0s,for=700ms --restart 2,at=0s,for=0s "
                         "--duration 3500ms")
    assert summary["judge"]["detected"] == 5
    assert summary["up"] == 20


@pytest.mark.parametrize("track", ["notify", "poll"])
def test_the_head_names_the_tails_that_were_cut(track):
    head = {"name": "lab", "labels": 1000, "interval": "100ms", "track": track,
            "report-interval": "500ms"}
    with daemon({"heads": [head]}):
        summary = judged("--tails 50 --cut 4,at=0s --duration 1500ms --run-dir run "
                         "--log faults.log")
        clients = json.loads(run("treebeat --run-dir run show --type client --json").stdout)
    assert summary["judge"]["detected"] == 4
    lost = {client["peer"] for client in clients if client["tail_status"] == "lost-tree"}
    assert lost == logged("cut", "source")


@contextlib.contextmanager
def playing(options):
    with started(generator(f"--heads 100 --run-dir run {options}"), stdout=subprocess.PIPE) as gen:
        assert any(json.loads(line)["event"] == "ready" for line in gen.stdout)
        yield gen


def summary_of(gen):
    return json.loads(gen.communicate(timeout=30)[0].splitlines()[-1])


def test_its_own_stall_is_not_blamed_on_the_daemon():
    with daemon() as device, playing("") as gen:
        gen.send_signal(signal.SIGSTOP)
        await_stats(device, lambda stats: stats["sessions"]["down"] == 100)
        gen.send_signal(signal.SIGCONT)
        await_stats(device, lambda stats: stats["sessions"]["up"] == 100)
        gen.send_signal(signal.SIGINT)
        summary = summary_of(gen)
    assert gen.returncode == 0
    assert summary["judge"]["after_stalls"] >= 100
    assert summary["longest_stall_us"] > 200_000


def test_a_daemon_that_goes_down_by_itself_fails():
    with daemon() as device, playing("") as gen:
        assert run("treebeat --run-dir run disable lab").returncode == 0
        await_stats(device, lambda stats: stats["sessions"]["up"] == 0)
        gen.send_signal(signal.SIGINT)
        summary = summary_of(gen)
    assert gen.returncode == 1
    assert summary["judge"]["false"] == 100


def test_a_daemon_that_is_killed_ends_the_run():
    with daemon() as device, playing("--flat-out") as gen:
        device.kill()
        summary = summary_of(gen)
    assert gen.returncode == 1
    assert summary["failure"] == "the daemon has stopped"


@pytest.mark.parametrize("options, field, first", [
    ("--vlan 7 --outer-label 99", "mpls.label", "99,1000"),
    (f"--encapsulation ipv6 {AUTH}", "ipv6.dst", "100:0:0:1::1"),
    ("--group 232.1.1.1 --auth simple --secret even", "ip.dst", "232.1.1.1"),
], ids=["ipv4-lsp", "ipv6-lsp-sha1", "group-password"])
def test_tshark_decodes_the_capture(options, field, first):
    assert run(f"treebeat-gen --heads 300 {options} --duration 1s --write out.pcap").returncode == 0
    rows = tshark("bfd.my_discriminator", field, "ip.checksum.status", "udp.checksum.status",
                  "bfd.flags.m", "bfd.desired_min_tx_interval", "_ws.malformed")
    assert len(rows) > 3000
    assert {int(row[0], 16) for row in rows} == set(range(1, 301))
    assert {row[1] for row in rows if int(row[0], 16) == 1} == {first}
    ip_status = "" if field == "ipv6.dst" else "1"
    assert {row[2:] for row in rows} == {(ip_status, "1", "1", "100000", "")}


def test_a_capture_is_reproducible_and_replays_with_its_cuts():
    line = "treebeat-gen --heads 100 --cut 7,at=0s --duration 1s --log faults.log --write "
    assert run(line + "one.pcap").returncode == run(line + "two.pcap").returncode == 0
    assert Path("one.pcap").read_bytes() == Path("two.pcap").read_bytes()
    events = map(json.loads, run("treebeatd --replay one.pcap --json").stdout.splitlines())
    downs = {event["label"] for event in events if event.get("from") == "up"}
    assert len(downs) == 7
    assert downs == logged("cut", "label")


def test_testpmd_replays_the_capture_as_the_manual_shows():
    assert run(from_manual("--write heads.pcap")).returncode == 0
    with daemon(), started(from_manual("dpdk-testpmd")) as testpmd:
        stats = await_stats(testpmd, lambda stats: stats["sessions"]["up"] == 1000
                            and stats["accepted"] > 100_000)
    assert not any(count for name, count in stats["drops"].items() if name.startswith("bad_"))


@pytest.mark.parametrize("line, status, cause", [
    ("--heads 1", 2, "there is no port 0"),
    ("--heads 1 --interval 5", 2, "with a unit"),
    ("--heads 1 --duration 1s --write missing/out.pcap", 1, "No such file"),
    ("--heads 100 --duration 1s --write /dev/full", 1, "No space left"),
    (f"--heads 1 --device {MEMIF}client --run-dir run", 1, "run"),
], ids=itertools.count())  # not the text, which differs between processes
def test_mistakes_are_named(line, status, cause):
    done = run("treebeat-gen " + line)
    assert done.returncode == status
    assert cause in done.stderr
