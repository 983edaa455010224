"""Faults of the host and of other programs: healthy sessions stay Up, and a cut one is found."""

import contextlib
import fcntl
import json
import os
import pathlib
import signal
import socket
import subprocess
import time

import pytest

from lab import TREEBEAT, TREEBEATD, run, wait_for

PATHS = 200
DETECTION_S = 1.0  # long, so that a busy machine does not silence the heads

HEADS = """
ports: [{name: core0, device: "%s", addresses: 192.0.2.1/24}]
heads: [{name: radio, labels: 1000-1199, interval: 100ms, multiplier: 10}]
"""

TAILS = """
dataplane: {event-ring: 1024}
ports: [{name: core0, device: "%s"}]
tails: [{name: tv, labels: 1000-1199}]
"""


def memif(lab, role):
    return f"net_memif0,role={role},socket={lab.dir}/memif,socket-abstract=no,rsize=14"


def start_pair(lab, head_device, tail_device, head_host=None, tail_host=None):
    tail = lab.daemon("tail", TAILS % tail_device, tail_host)
    head = lab.daemon("head", HEADS % head_device, head_host)
    tail.wait_sessions(PATHS, state="up")
    return head, tail


def over_memif(lab, tail_role="server"):
    head_role = "client" if tail_role == "server" else "server"
    return start_pair(lab, memif(lab, head_role), memif(lab, tail_role))


def over_veth(lab, arguments=""):
    hosts = lab.host("head"), lab.host("tail")
    switch = lab.bridge(head=hosts[0], tail=hosts[1])
    return *start_pair(lab, "eth0", "eth0" + arguments, *hosts), switch


def expect_a_cut_is_found(head, tail, flaps=0):
    """No session has flapped more than `flaps` times, but for the one that is cut here."""
    head.cli("set", "radio", "muted=1042")
    [event] = wait_for(lambda: tail.events(state="down", diag="control-expiry"), "the Down")
    assert event["label"] == 1042 and not event["suspect"]
    assert event["time_us"] - event["last_rx_us"] >= DETECTION_S * 1e6
    assert len(tail.sessions(state="up", flaps=flaps)) == PATHS - 1


def resident_kib(daemon):
    status = pathlib.Path(f"/proc/{daemon.process.pid}/status").read_text()
    return int(status.split("RssAnon:")[1].split()[0])


def stop_for_ten_detection_times(daemon):
    daemon.process.send_signal(signal.SIGSTOP)
    time.sleep(10 * DETECTION_S)
    daemon.process.send_signal(signal.SIGCONT)

    def woken():
        [worker] = daemon.json("stats")["workers"]
        return worker["longest_stall_us"] > 9e6 * DETECTION_S and worker

    wait_for(woken, "the stall to show")


def test_a_stop_over_memif_gives_no_down(lab):
    head, tail = over_memif(lab)
    head.cli("set", "radio", "interval=200ms", "multiplier=5")  # the ring has room for it all
    tail.wait_sessions(PATHS, remote_tx_us=200_000)
    stop_for_ten_detection_times(tail)
    expect_a_cut_is_found(head, tail)
    [worker] = tail.json("stats")["workers"]
    assert worker["blind_us"] == worker["graces"] == 0


def test_a_stop_that_overflows_the_ring_gives_no_down(lab):
    head, tail, _ = over_veth(lab, ",framecnt=128")
    before = tail.json("stats")["workers"][0]
    stop_for_ten_detection_times(tail)
    wait_for(lambda: tail.events("alarm", alarm="rx-drops"), "the alarm")
    stats = tail.json("stats")
    assert stats["ports"][0]["rx_dropped"] > 10_000
    assert stats["workers"][0]["graces"] > before["graces"]
    assert stats["workers"][0]["blind_us"] > 9e6 * DETECTION_S

    # The ring is so small that a busy machine may fill it again, so this Down may be suspect.
    head.cli("set", "radio", "muted=1042")
    tail.wait_sessions(1, state="down", label=1042)
    assert len(tail.sessions(state="up", flaps=0)) == PATHS - 1


def churn(daemon, times):
    """Each time makes and removes 2,000 sessions, none of which sends."""
    for _ in range(times):
        daemon.cli("add", "-", input="heads: {name: idle, labels: 5000-6999, enabled: false, "
                                     "local-address: 192.0.2.2}")
        daemon.cli("del", "idle")


def test_readers_that_stop_or_die_harm_nobody_and_one_that_resumes_catches_up(lab):
    head, tail = over_memif(lab)
    watch = [TREEBEAT, "--run-dir", tail.run_dir, "watch", "--snapshot", "--json"]
    with subprocess.Popen(watch, stdout=subprocess.PIPE, text=True) as stuck:
        lab.processes.append(stuck)
        try:
            stuck.stdout.readline()
            for i in range(3):
                output = lab.dir / f"victim{i}"
                victim = lab.spawn(watch, output)
                wait_for(output.read_bytes, "the reader to start")
                churn(tail, 1)
                victim.kill()
            expect_a_cut_is_found(head, tail)

            assert any(json.loads(line)["event"] == "lost" for line in stuck.stdout)
            for event in map(json.loads, stuck.stdout):
                if event.get("label") == 1042:
                    break
            assert event["event"] == "snapshot" and event["state"] == "down"
        finally:
            stuck.kill()


def connect(daemon):
    client = socket.socket(socket.AF_UNIX)
    client.settimeout(30)
    client.connect(str(daemon.run_dir / "control.sock"))
    return client


def refusal(daemon, request):
    with connect(daemon) as client:
        with contextlib.suppress(ConnectionError):  # it may refuse before the end
            client.sendall(request)
        answer = json.loads(client.makefile().readline())
    assert answer["ok"] is False
    return answer["error"]


def test_control_clients_that_hang_or_send_rubbish_harm_nobody(lab):
    head, tail = over_memif(lab)
    with contextlib.ExitStack() as stack:
        hung = [stack.enter_context(connect(tail)) for _ in range(100)]
        hung[-1].sendall(b'{"command": "sta')
        hung[-2].sendall(b'{"command": "capture", "count": 1000000, "duration_ms": 600000}\n')
        before = resident_kib(tail)

        assert "not valid JSON" in refusal(tail, bytes(range(11, 256)) + b"\n")
        assert "not valid JSON" in refusal(tail, b"[" * 100_000 + b"\n")
        assert "malformed" in refusal(tail, b'{"command": 7}\n')
        assert "1024 values" in refusal(tail, b"[" + b"0," * 10_000_000 + b"0]\n")
        for _ in range(3):
            assert "too long" in refusal(tail, b"x" * (70 << 20))
        expect_a_cut_is_found(head, tail)
        assert resident_kib(tail) - before < 80 << 10, "more than one request's worth"


def test_a_blocked_standard_error_stops_only_the_log(lab):
    head, tail = over_memif(lab)
    tail.stop()
    log = lab.dir / "log.fifo"
    os.mkfifo(log)
    with open(os.open(log, os.O_RDWR | os.O_NONBLOCK), "wb", buffering=0) as pipe:
        pipe.write(b"." * fcntl.fcntl(pipe, fcntl.F_GETPIPE_SZ))
        assert pipe.write(b".") is None
        tail.process = lab.spawn([TREEBEATD, "-c", tail.config, "--run-dir", tail.run_dir], log)
        wait_for(lambda: tail.cli("stats", check=False).returncode == 0, "the daemon to start")
        tail.wait_sessions(PATHS, state="up")
        tail.cli("reload")
        expect_a_cut_is_found(head, tail)
        tail.stop()


def test_each_flap_of_the_link_is_one_down(lab):
    head, tail, switch = over_veth(lab)
    for flaps in 1, 2, 3:
        switch.ip("link set tail down")
        tail.wait_sessions(PATHS, state="down", diag="path-down", flaps=flaps)
        switch.ip("link set tail up")
        tail.wait_sessions(PATHS, state="up")
    expect_a_cut_is_found(head, tail, flaps=3)


@pytest.mark.parametrize("tail_role", ["server", "client"])
def test_a_memif_peer_may_restart(lab, tail_role):
    head, tail = over_memif(lab, tail_role)
    head.process.kill()
    head.process.wait()
    tail.wait_sessions(PATHS, state="down", diag="path-down")
    head.start()
    tail.wait_sessions(PATHS, state="up")
    expect_a_cut_is_found(head, tail)


def test_readers_notice_a_kill_and_a_restart_and_a_second_daemon_is_refused(lab):
    head, tail = over_memif(lab)
    tail.process.kill()
    wait_for(lambda: tail.events("alarm", alarm="daemon-killed"), "the reader to notice")
    assert tail.cli("show", check=False).returncode == 1

    tail.start()
    wait_for(lambda: tail.events("lost", restarted=True), "the reader to follow")
    tail.wait_sessions(PATHS, state="up")
    second = run(TREEBEATD, "-c", tail.config, "--run-dir", tail.run_dir, check=False)
    assert second.returncode == 1 and "another treebeatd is running" in second.stderr
    expect_a_cut_is_found(head, tail)
