"""`treebeat restart`, with the far ends as judges. FRR's turn is in test_offload.py."""

import json
import os
import shutil
import signal
import socket

import pytest

from lab import TREEBEATD, run, wait_for
from routers import Bird, keep_the_kernel_off

PORT = "ports: {name: p, device: eth0, addresses: 192.0.2.%d/24}\n"
KEY = "keys: {name: k, id: 1, type: meticulous-sha1, secret: open sesame}\n"
PEER = "peers: {name: r, address: 192.0.2.%d, interval: 100ms, multiplier: 20}\n"
BIRD = """protocol bfd {
    debug { events };
    interface "eth0" {
        interval 50 ms; multiplier 20;
        authentication meticulous keyed sha1; password "open sesame" { id 1; };
    };
    neighbor 192.0.2.1 dev "eth0" local 192.0.2.2;
}
"""


def two_hosts(lab):
    us, far = lab.host("us"), lab.host("far")
    lab.link(us, "eth0", far, "eth0")
    keep_the_kernel_off(us, "eth0")
    return us, far


def install(lab, script=None):
    """Replaces the program as a package would: with the real one, or with a script."""
    draft = lab.dir / "treebeatd.new"
    if script is None:
        shutil.copy(TREEBEATD, draft)
    else:
        draft.write_text(script)
        draft.chmod(0o755)
    draft.rename(lab.dir / "treebeatd")


class Pair:
    def __init__(self, lab):
        self.host, far = two_hosts(lab)
        self.far = lab.daemon("far", PORT % 2 + PEER % 1, far)
        install(lab)
        lab.treebeatd = lab.dir / "treebeatd"
        self.us = lab.daemon("us", PORT % 1 + PEER % 2, self.host)
        self.assert_steady()

    def assert_steady(self):
        for daemon in (self.us, self.far):
            daemon.wait_sessions(type="peer", state="up", flaps=0, detection_time_us=2_000_000)
            assert not daemon.events(state="down")
        assert self.us.process.poll() is None

    def refusal(self):
        result = self.us.cli("restart", check=False)
        assert result.returncode != 0
        self.assert_steady()
        return result.stderr


@pytest.fixture
def pair(lab):
    return Pair(lab)


def test_bird_sees_no_down(lab):
    us, far = two_hosts(lab)
    far.ip("address add 192.0.2.2/24 dev eth0")
    bird = Bird(lab, "bird", far, BIRD)
    daemon = lab.daemon("us", PORT % 1 + KEY + "peers: {name: r, address: 192.0.2.2, keys: k, "
                        "interval: 50ms, multiplier: 20}", us)
    before, = daemon.wait_sessions(state="up", detection_time_us=1_000_000)
    for _ in range(3):
        result = daemon.json("restart")
        assert (result["kept"], result["dropped"], result["unconfirmed"]) == (1, 0, 0)
        assert bird.ask("show bfd sessions").split()[-2:] == ["0.050", "1.000"]

    after, = daemon.sessions(state="up", flaps=0)
    assert after["local_discriminator"] == before["local_discriminator"]
    assert after["rx_packets"] > before["rx_packets"]
    log = bird.log.read_text()
    assert log.count(" to Up") == 1 and "from Up" not in log and "Bad packet" not in log
    wait_for(lambda: len(daemon.events("snapshot", state="up")) >= 3, "the reader to follow")
    assert not daemon.events(state="down") and not daemon.events("alarm", alarm="daemon-stopped")
    daemon.stop()
    assert "from Up to Down" in bird.log.read_text()
    assert not (daemon.run_dir / "sessions.state").exists()


def test_ten_thousand_tails_see_no_down_when_either_end_restarts(lab):
    us, far = two_hosts(lab)
    tails = lab.daemon("tails", PORT % 2 + "tails: {name: t, labels: 1000-10999}", far)
    head = lab.daemon("head", PORT % 1 + "heads: {name: h, labels: 1000-10999, interval: 400ms, "
                      "multiplier: 4}", us)
    wait_for(lambda: len(tails.json("paths", "--status", "up")) == 10_000, "the tails")
    for daemon in (head, head, head, tails):
        assert daemon.json("restart")["kept"] == 10_000
    tails.wait_sessions(10_000, state="up", flaps=0, detection_time_us=1_600_000)
    assert len(tails.json("paths", "--status", "up")) == 10_000
    assert not tails.events(state="down")


def test_what_is_refused_changes_nothing(lab, pair):
    pair.us.config.write_text(PORT % 1 + "peers: {name: r, adress: 192.0.2.2}")
    assert "us.yaml:2" in pair.refusal()
    pair.us.config.write_text(PORT % 1 + PEER % 2)
    install(lab, "#!/bin/sh\nkill -SEGV $$\n")
    assert "nothing changed: the new program died of SIGSEGV" in pair.refusal()
    (lab.dir / "treebeatd").unlink()
    assert "No such file" in pair.refusal()
    install(lab)
    (pair.us.run_dir / "sessions.state").mkdir()
    assert "cannot write" in pair.refusal()


def test_saved_state_of_another_version_is_refused():
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with ours, theirs, open(os.memfd_create("plan"), "wb", buffering=0) as plan:
        plan.write(b'{"version": 1, "saved_version": 2}')
        socket.send_fds(ours, [bytes(4)], [plan.fileno()])
        run(TREEBEATD, "-c", "unread.yaml", check=False, pass_fds=[theirs.fileno()],
            env=os.environ | {"TREEBEAT_RESTART_FD": str(theirs.fileno())})
        with open(socket.recv_fds(ours, 4, 1)[1][0], "rb") as verdict:
            verdict.seek(0)
            assert "version 1.1, and the running daemon's is 2.1" in json.load(verdict)["error"]


# It agrees to take over, and crashes when it is told to go ahead.
TURNCOAT = """#!/usr/bin/python3
import os, resource, signal, socket
channel = socket.socket(fileno=int(os.environ["TREEBEAT_RESTART_FD"]))
channel.recv(4)
verdict = os.memfd_create("verdict")
os.write(verdict, b'{"ready": true}')
socket.send_fds(channel, [bytes(4)], [verdict])
channel.recv(4)
assert os.stat("%s/sessions.state").st_mode & 0o777 == 0o600
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
os.kill(os.getpid(), signal.SIGSEGV)
"""


def test_the_old_program_comes_back_if_the_new_one_fails(lab, pair):
    pair.us.cli("add", "-", input="tails: {name: added, labels: 77}")
    install(lab, TURNCOAT % pair.us.run_dir)
    assert "the old one is back with 1 sessions" in (refusal := pair.refusal())
    assert "died of SIGSEGV" in refusal
    install(lab)
    pair.us.cli("restart")
    pair.us.config.write_text((PORT % 1).replace("eth0", "absent0") + PEER % 2)
    assert "absent0" in pair.refusal()
    assert [path["label"] for path in pair.us.json("paths")] == [77]
    assert "restart-failed" in pair.us.cli("stats").stdout
    pair.us.stop()
    pair.far.wait_sessions(remote_state="admin-down")


def test_changes_are_kept_unless_the_file_says_otherwise(pair):
    us = pair.us
    base = PORT % 1 + PEER % 2 + "tails:\n- {name: gone, labels: 20}\n- {name: off, labels: 30}\n"
    us.config.write_text(base + "- {name: both, labels: 40, max-heads: 2}")
    us.cli("reload")
    us.cli("del", "gone")
    us.cli("disable", "off")
    us.cli("add", "-", input=KEY + "tails: {name: added, labels: 20, keys: k}")
    us.cli("set", "both", "labels+=41", "max-heads=3")
    base = base.replace("192.0.2.1/24", "[192.0.2.1/24, 198.51.100.1/24]")
    us.config.write_text(base + "- {name: both, labels: 40, max-heads: 5}\n"
                         "dataplane: {max-sessions: 999}")
    assert us.json("restart")["warnings"] == ['"both": the file has changed max-heads too']
    assert us.json("restart")["warnings"] == []
    assert {(path["name"], path["label"], path["status"]) for path in us.json("paths")} == {
        ("added", 20, "unheard"), ("off", 30, "admin-down"), ("both", 40, "unheard"),
        ("both", 41, "unheard")}
    running = us.cli("config").stdout
    assert "max-heads: 5" in running and "max-sessions: 999" in running
    assert "198.51.100.1/24" in running
    pair.assert_steady()


def test_the_pause_is_unwatched_and_the_first_process_stands_for_the_daemon(pair):
    us = pair.us
    result = us.json("restart")

    def unwatched():
        return sum(row["unwatched_us"] for row in us.json("report"))

    wait_for(lambda: unwatched() >= result["pause_us"], "the history")
    assert us.json("history") == []
    us.process.send_signal(signal.SIGHUP)
    wait_for(lambda: "reloaded" in us.log.read_text(), "the reload")
    us.process.kill()
    wait_for(lambda: us.events("alarm", alarm="daemon-killed"), "the daemon to die too")

    (us.run_dir / "sessions.state").write_bytes(b"tb-state" + os.urandom(9))
    us.start()
    wait_for(lambda: "sessions.state: it is cut short" in us.log.read_text(), "the warning")


def test_a_device_that_drops_its_link_needs_force(lab):
    daemon = lab.daemon("null", "ports: {name: p, device: net_null0}")
    refusal = daemon.cli("restart", check=False)
    assert refusal.returncode == 2 and 'port "p" may lose its link' in refusal.stderr
    assert "Restarted" in daemon.cli("restart", "--force").stdout
