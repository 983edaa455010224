"""An operator's day: changes, reloads, the log, the live view, and systemd's notifications."""

import ctypes
import json
import os
import pathlib
import re
import shlex
import signal
import socket
import types
from unittest.mock import ANY

import pytest

from lab import ROOT, TREEBEAT, TREEBEATD, run, tshark, wait_for
from memif import pair, port, wait_up

TAILS = "tails: [{name: tv, labels: 1000-1004}]\n"
HEADS = "heads: [{name: radio, labels: 1000-1003, interval: 100ms, multiplier: 20}]\n"


def changes(added=0, removed=0, changed=0):
    return {"added": added, "removed": removed, "changed": changed, "changes": ANY}


def start(lab):
    tails, heads = pair(lab, TAILS, HEADS)
    wait_up(tails, 4)
    return tails, heads


def test_entries_are_added_changed_and_removed_by_command(lab):
    near, far = start(lab)
    for daemon, address in (near, "192.0.2.1"), (far, "192.0.2.2"):
        peer = f"peers: [{{name: r1, address: {address}, interval: 100ms, multiplier: 20}}]"
        assert daemon.json("add", "-", input=peer) == changes(added=1)
    near.wait_sessions(name="r1", state="up", detection_time_us=2_000_000)
    assert far.json("set", "r1", "interval=200ms", "multiplier=15") == changes(changed=1)
    near.wait_sessions(name="r1", state="up", detection_time_us=3_000_000, flaps=0)
    assert near.json("poll", "r1")["unanswered"] == 0

    for wrong, cause in ((["set", "r1", "multiplier=5", "intervall=1s"], "interval"),
                         (["set", "r1", "interval=5"], "unit"), (["del", "r9"], "r9"),
                         (["add", "-"], "1003")):
        refused = near.cli(*wrong, input="tails: {name: more, labels: 1003}", check=False)
        assert refused.returncode == 2 and cause in refused.stderr
    far.wait_sessions(name="r1", state="up", detection_time_us=4_000_000, flaps=0)

    far.cli("disable", "r1")
    near.wait_sessions(name="r1", state="down", diag="neighbor-down")
    assert re.search(r"^r1 +peer +down .* neighbor-down$", near.cli("show").stdout, re.M)
    far.cli("enable", "r1")
    near.wait_sessions(name="r1", state="up")
    assert near.json("del", "r1") == changes(removed=1)
    far.wait_sessions(name="r1", state="down", remote_state="admin-down")
    near.wait_sessions(0, name="r1")

    assert [path["label"] for path in near.json("paths", "--unheard")] == [1004]
    assert [len(path["heads"]) for path in near.json("paths")] == [1, 1, 1, 1, 0]
    assert [each["label"] for each in near.json("show", "--label", "1002")] == [1002]
    assert not near.events(name="tv", state="down")


def test_a_bad_file_changes_nothing_and_says_why(lab):
    tails, _ = start(lab)
    good = tails.config.read_text()
    fewer = good.replace("1000-1004", "1000")
    for text, cause in ((fewer + "peers: [{name: r1, adress: 192.0.2.1}]", "server.yaml:7"),
                        (fewer + "dataplane: {idle: poll}", "dataplane.idle")):
        tails.config.write_text(text)
        refused = tails.cli("reload", check=False)
        assert refused.returncode == 2 and cause in refused.stderr
    assert "restart" in refused.stderr

    tails.config.unlink()
    tails.process.send_signal(signal.SIGHUP)
    wait_for(lambda: re.search("nothing changed.*No such file", tails.log.read_text()), "the log")
    assert "reload-failed" in [alarm["alarm"] for alarm in tails.json("stats")["alarms"]]
    tails.config.write_text(good)
    assert tails.json("reload") == changes()
    assert "reload-failed" not in [alarm["alarm"] for alarm in tails.json("stats")["alarms"]]
    assert len(tails.sessions(state="up", flaps=0)) == 4 and not tails.events("removed")


def test_100000_sessions_stay_up_through_reloads(lab):
    keys = ("keys: [{name: old, id: 1, type: sha1, secret: a},"
            " {name: new, id: 2, type: sha1, secret: b}]\n")
    tails, heads = pair(
        lab, keys + "tails:\n- {name: tv, labels: 16-100015, keys: [old]}\n",
        keys + "heads:\n- {name: radio, labels: 16-100015, interval: 1s, multiplier: 5, "
        "keys: [old]}\n")
    wait_up(tails, 100_000, timeout=120)

    def edit(daemon, old, new):
        daemon.config.write_text(daemon.config.read_text().replace(old, new))

    assert tails.json("reload") == changes()
    edit(tails, "keys: [old]}", "keys: [old, new]}\n- {name: more, labels: 200000}")
    assert tails.json("reload") == changes(added=1, changed=1)
    edit(heads, "1s, multiplier: 5, keys: [old]", "900ms, multiplier: 6, keys: [new, old]")
    heads.process.send_signal(signal.SIGHUP)
    wait_for(lambda: "0 added, 0 removed, 1 changed" in heads.log.read_text(), "the reload")

    # More than a Detection Time's worth of packets: a session that was lost would have expired.
    enough = tails.json("stats")["accepted"] + 800_000
    wait_for(lambda: tails.json("stats")["accepted"] > enough, "packets with the new key", 60)
    assert len(tails.sessions(state="up", flaps=0, detection_time_us=5_400_000)) == 100_000
    assert not any(count for reason, count in tails.json("stats")["drops"].items()
                   if reason.startswith("auth"))


def test_the_log_has_a_line_for_a_change_and_a_summary_for_thousands(lab):
    tails, heads = pair(lab, "tails: {name: tv, labels: 1000-9999}", HEADS)
    wait_up(tails, 4)
    heads.cli("set", "radio", "muted=1002")
    wait_for(lambda: "up -> down" in tails.log.read_text(), "the line")
    assert re.findall(r"^\d{4}-\S+Z (.* -> down.*)", tails.log.read_text(), re.M) == [
        "path tv label 1002 peer 192.0.2.1: up -> down (control-expiry)"]

    heads.cli("add", "-", input="heads: {name: many, labels: 2000-4999, interval: 100ms,"
              " multiplier: 20}")
    wait_up(tails, 3003)
    tails.stop()
    log = tails.log.read_text()
    summarised = sum(map(int, re.findall(r"more paths: 0 to down, (\d+) to up", log)))
    assert summarised > 1000 and summarised + log.count("unheard -> up") == 3004


def test_top_in_a_terminal(lab):
    tails, heads = start(lab)

    def tmux(*words, **options):
        return run("tmux", "-S", lab.dir / "tmux", "-f", "/dev/null", *words, **options).stdout

    def shows(pattern):
        wait_for(lambda: re.search(pattern, tmux("capture-pane", "-p")), pattern)

    # ncurses believes these two rather than the terminal, and Python's readline exports them.
    command = shlex.join(["env", "-u", "LINES", "-u", "COLUMNS",
                          str(TREEBEAT), "--run-dir", str(tails.run_dir), "top"])
    tmux("new-session", "-d", "-x", "80", "-y", "30", "sh", "-c",
         command + "; echo status $?; sleep 60")
    try:
        shows(r"Sessions +4 up +0 down")
        heads.cli("set", "radio", "muted=1002")
        shows(r"(?s)Paths +3 up +1 down.*tv +1002 +1002 +down.*up -> down")
        tmux("resize-window", "-x", "30", "-y", "5")
        shows(r"Sessions +3 up")
        tmux("send-keys", "q")
        shows("status 0")
    finally:
        tmux("kill-server", check=False)


def test_a_capture_of_the_daemon_can_be_replayed(lab):
    tails, heads = start(lab)
    file = lab.dir / "tv.pcap"
    tails.cli("capture", file, "--name", "tv", "--label", "1002", "--count", "5")
    assert tshark(file, "bfd", "mpls.label") == [{"mpls.label": "1002"}] * 5

    heads.cli("capture", file, "--count", "20")
    lines = run(TREEBEATD, "-c", tails.config, "--replay", file, "--json").stdout.splitlines()
    assert sorted(event["label"] for event in map(json.loads, lines)
                  if event.get("state") == "up") == [1000, 1001, 1002, 1003]


def test_check_and_exit_statuses(lab):
    def outcome(*words):
        result = run(*words, check=False)
        assert bool(result.stderr) == bool(result.returncode) != bool(result.stdout)
        return result.returncode, result.stdout + result.stderr

    file = lab.dir / "test.yaml"
    file.write_text("ports: {name: core0, device: absent0}\n" + TAILS)
    assert outcome(TREEBEATD, "-c", file, "--check") == (0, f"{file} is valid: 1 port, 1 entry\n")
    status, text = outcome(TREEBEATD, "-c", file, "--run-dir", lab.dir / "run")
    assert status != 0 and "absent0" in text and not (lab.dir / "run").exists()

    file.write_text("ports: {name: core0, device: absent0}\ntails:\n- name: tv\n  lables: 100\n")
    for mode in ["--check"], ["--run-dir", lab.dir / "run"]:
        status, text = outcome(TREEBEATD, "-c", file, *mode)
        assert status == 2 and re.search(f"{file}:4: .*lables.*labels", text)
    for wrong in [], ["--check"], ["-c"], ["--bogus"], ["-c", file, "--json"], ["-c", file, "x"]:
        assert outcome(TREEBEATD, *wrong)[0] == 2
    assert outcome(TREEBEATD, "--version")[0] == 0
    assert outcome(TREEBEAT, "--run-dir", lab.dir, "stats")[0] == 1
    assert outcome(TREEBEAT, "bogus")[0] == 2


@pytest.fixture
def supervised(lab):
    """A daemon, and the messages that it sends to systemd."""
    config = lab.dir / "test.yaml"
    config.write_text(port(lab, "server") + TAILS)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(lab.dir / "notify"))
        systemd.settimeout(30)
        process = lab.spawn([TREEBEATD, "-c", config, "--run-dir", lab.dir / "run"],
                            lab.dir / "test.log",
                            env={"NOTIFY_SOCKET": systemd.getsockname(), "WATCHDOG_USEC": "200000"})
        yield types.SimpleNamespace(process=process, socket=systemd, run_dir=lab.dir / "run")


def test_systemd_hears_of_readiness_reload_and_stop(supervised):
    def news():
        return wait_for(lambda: supervised.socket.recv(99).removeprefix(b"WATCHDOG=1"), "news")

    assert supervised.socket.recv(99) == b"READY=1"
    run(TREEBEAT, "--run-dir", supervised.run_dir, "stats")
    supervised.process.send_signal(signal.SIGHUP)
    assert [news(), news()] == [b"RELOADING=1", b"READY=1"]
    supervised.process.terminate()
    assert news() == b"STOPPING=1" and supervised.process.wait(20) == 0


def test_the_watchdog_starves_while_a_worker_is_stuck(supervised):
    ptrace = ctypes.CDLL(None).ptrace
    seize, interrupt, detach, any_thread = 0x4206, 0x4207, 17, 0x40000000
    assert [supervised.socket.recv(99) for _ in range(3)] == [b"READY=1"] + [b"WATCHDOG=1"] * 2
    worker, = [int(comm.parent.name)
               for comm in pathlib.Path(f"/proc/{supervised.process.pid}/task").glob("*/comm")
               if "worker" in comm.read_text()]
    if ptrace(seize, worker, None, None) != 0:
        pytest.skip("needs ptrace, to stop one thread")
    try:
        ptrace(interrupt, worker, None, None)
        os.waitpid(worker, any_thread)
        supervised.socket.settimeout(0.5)
        with pytest.raises(TimeoutError):
            for _ in range(20):  # those that were on their way
                supervised.socket.recv(99)
        run(TREEBEAT, "--run-dir", supervised.run_dir, "stats")  # the control thread lives
    finally:
        ptrace(detach, worker, None, None)
    supervised.socket.settimeout(30)
    assert supervised.socket.recv(99) == b"WATCHDOG=1"


def test_troubleshooting_explains_every_drop_counter_and_alarm():
    def explained(heading):
        section = page.split(f"\n## {heading}\n")[1].split("\n## ")[0]
        return {name for cell in re.findall(r"^\| (`[^|]*)", section, re.M)
                for name in re.findall(r"`(.*?)`", cell)}

    page = (ROOT / "docs/troubleshooting.md").read_text()
    drops = re.findall(r'X\(\w+, "(\w+)"\)', (ROOT / "lib/wire/drop.h").read_text())
    assert explained("Drop counters") == set(drops)

    code = "".join(path.read_text() for folder in ("lib", "app")
                   for path in (ROOT / folder).glob("*/*.[ch]"))
    raised = re.findall(r"(?<!void )\btb_alarm_(?:raise|hold)\([^,]*,\s*([^,]*),", code)
    assert all(name.startswith('"') for name in raised), "an alarm's name must be a literal"
    raised += re.findall(r'#define TB_ALARM_\w+ (".*?")', code)
    assert explained("Alarms") == {name.strip('"') for name in raised}
