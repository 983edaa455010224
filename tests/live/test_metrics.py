"""Prometheus metrics, the alert rules, and DPDK's telemetry."""

import contextlib
import json
import os
import re
import signal
import socket
import urllib.error
import urllib.parse
import urllib.request

import pytest

from lab import ROOT, TREEBEATD, run, wait_for
from memif import free_tcp_port, pair, port, wait_up

ODD_NAME = 'a "b" \\ {é}'
TAILS = f"""
tails:
  - {{name: tv, labels: 1000-1011, notify: periodic}}
  - {{name: {json.dumps(ODD_NAME)}, groups: "ff3e::8000:1"}}
"""
HEADS = """
heads:
  - {name: radio, labels: 1000-1009, interval: 100ms, multiplier: 10, discriminator: 1,
     track: poll, report-interval: 100ms, poll-interval: 500ms}
"""

RULES = ROOT / "docs/alerts.yml"


class Page:
    def __init__(self):
        self.address = ("127.0.0.1", free_tcp_port())
        self.setting = 'metrics: {listen: "%s:%d"}\n' % self.address

    def text(self, path="/metrics"):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open("http://%s:%d" % self.address + path, timeout=60) as reply:
            return reply.read().decode()

    def status(self, path):
        try:
            self.text(path)
            return 200
        except urllib.error.HTTPError as error:
            return error.code

    def samples(self, path="/metrics"):
        """By series, without the prefix. promtool must like the page."""
        text = self.text(path)
        run("promtool", "check", "metrics", input=text)
        lines = [line.rsplit(" ", 1) for line in text.splitlines() if not line.startswith("#")]
        samples = {series.removeprefix("treebeat_"): float(value) for series, value in lines}
        assert len(samples) == len(lines), "a series is repeated"
        return samples

    def connect(self, request=b""):
        client = socket.create_connection(self.address, timeout=30)
        client.sendall(request)
        return client


def test_metrics_follow_the_sessions(lab):
    page, head_page = Page(), Page()
    tails, heads = pair(lab, page.setting + TAILS, head_page.setting + HEADS)
    wait_up(tails, 10)
    wait_up(heads, 20)
    assert head_page.samples()[
        'entry_sessions{name="radio",type="client",port="link",state="up"}'] == 10
    heads.cli("set", "radio", "muted=1003")
    wait_up(tails, 9)

    samples, tv = page.samples(), 'name="tv",type="tail",port="link"'
    odd = r'name="a \"b\" \\ {é}",type="tail",port="link"'
    assert samples.items() >= {
        'sessions{state="up"}': 9, f'entry_sessions{{{tv},state="up"}}': 9,
        f'entry_sessions{{{tv},state="down"}}': 1, f"entry_flaps_total{{{tv}}}": 1,
        f"entry_flaps_total{{{odd}}}": 0, "unheard_paths": 3, 'port_link_up{port="link"}': 1,
        'worker_sessions{worker="0"}': 10, 'dropped_packets_total{reason="bad_ttl"}': 0}.items()
    assert not any(series.startswith("session_") for series in samples)
    timers = samples['timer_lateness_seconds_count{worker="0"}']
    assert samples['timer_lateness_seconds_bucket{worker="0",le="+Inf"}'] == timers >= 1
    assert 0 < samples['timer_lateness_seconds_sum{worker="0"}'] < timers * 10
    assert {series for series in samples if not series.startswith("entry_")} >= \
        page.samples("/metrics/totals").keys() >= {"uptime_seconds"}

    sessions = page.samples("/metrics/sessions?name=tv")
    cut = f'{{{tv},label="1003",peer="192.0.2.1",remote_discriminator="4"}}'
    assert len(sessions) == 50 and sessions["session_rx_packets_total" + cut] > 0
    assert sessions["session_state" + cut] == sessions["session_flaps_total" + cut] == 1
    assert sessions["session_detection_time_seconds" + cut] == 1
    assert not page.samples("/metrics/sessions?name=" + urllib.parse.quote(ODD_NAME))
    assert len(head_page.samples("/metrics/sessions")) == 100

    heads.stop()
    wait_for(lambda: 'treebeat_alarm{alarm="link-down",name="link"} 1' in page.text(), "an alarm")
    pages = page.text() + page.text("/metrics/sessions") + page.text("/metrics/paths")
    served = set(re.findall(r"^# TYPE (\w+)", pages, re.M))
    assert served == set(re.findall(r"treebeat_\w+", (ROOT / "docs/metrics.md").read_text()))
    assert served >= set(re.findall(r"(treebeat_\w+?)(?:_bucket)?\b", RULES.read_text()))
    tails.stop()


def check_alerts(tmp_path, values, firing):
    """`values` has a sample a minute for each series, and `firing` the alerts at some times."""
    (tmp_path / "test.yml").write_text(json.dumps({"rule_files": [str(RULES)], "tests": [{
        "interval": "1m",
        "input_series": [{"series": key, "values": value} for key, value in values.items()],
        "promql_expr_test": [{
            "expr": 'count by (alertname) (ALERTS{alertstate="firing"})', "eval_time": time,
            "exp_samples": [{"labels": f'{{alertname="Treebeat{name}"}}', "value": 1}
                            for name in names]} for time, names in firing.items()]}]}))
    run("promtool", "test", "rules", tmp_path / "test.yml")


def test_the_alert_rules_are_valid_and_fire(tmp_path):
    run("promtool", "check", "rules", RULES)
    check_alerts(tmp_path, {
        'treebeat_entry_sessions{name="r1",type="peer",state="down"}': "0x9 2x20",
        'treebeat_entry_flaps_total{name="r1",type="peer"}': "0x9 2x20",
        'treebeat_pairs{name="tv",using="neither"}': "0x36 1x5",
        'treebeat_sessions{state="up"}': "50x19 95x20", "treebeat_max_sessions": "100x40",
    }, {"5m": [], "12m": ["SessionsDown", "SessionsFlapped"], "38m": ["NearlyFull", "PairsDown"]})


def test_an_alert_lasts_as_long_as_the_outage(tmp_path):
    """A cut at 10 min, whose sessions go at 15; no daemon from 60 to 62; the repair at 200."""
    check_alerts(tmp_path, {
        'treebeat_paths{name="tv",status="down"}': "0x9 800x49 stale _ _ 800x136 0x20",
        'treebeat_path_outages_total{name="tv"}': "0x9 800x49 stale _ _ 0x157",
        'treebeat_entry_sessions{name="tv",type="tail",state="down"}': "0x9 800x4 0x205",
    }, {"9m": [], "11m": ["PathsDown", "PathsFlapped"], "200m": [], "210m": []}
        | {f"{minute}m": ["PathsDown"] for minute in range(20, 200)})


def test_the_orderly_restart_of_a_head_raises_no_alert(tmp_path):
    """It is away for two minutes, and its old sessions stay Down for five."""
    check_alerts(tmp_path, {
        'treebeat_paths{name="tv",status="down"}': "0x60",
        'treebeat_paths{name="tv",status="admin-down"}': "0x9 5000x1 0x49",
        'treebeat_path_outages_total{name="tv"}': "0x60",
        'treebeat_entry_sessions{name="tv",type="tail",state="down"}': "0x9 5000x4 0x45",
        'treebeat_entry_flaps_total{name="tv",type="tail"}': "0x9 5000x50",
    }, {f"{minute}m": [] for minute in range(60)})


def resident_kib(daemon):
    with open(f"/proc/{daemon.process.pid}/status") as status:
        return int(re.search(r"RssAnon:\s*(\d+)", status.read())[1])


def sockets(daemon):
    """Not all files, as the history opens its own when it will."""
    count = 0
    for fd in os.scandir(f"/proc/{daemon.process.pid}/fd"):
        with contextlib.suppress(FileNotFoundError):  # closed meanwhile
            count += os.readlink(fd.path).startswith("socket:")
    return count


def test_clients_that_do_not_read_or_ask_are_bounded(lab):
    page = Page()
    daemon = lab.daemon("big", port(lab, "client") + page.setting +
                        "heads: [{name: radio, labels: 16-100015, interval: 10s}]")
    wait_for(lambda: sum(daemon.json("stats")["sessions"].values()) == 100_000, "the heads")
    memory_before, sockets_before = resident_kib(daemon), sockets(daemon)

    with contextlib.ExitStack() as clients:
        stuck = [clients.enter_context(page.connect(b"GET /metrics/sessions HTTP/1.1\r\n\r\n"))
                 for _ in range(8)]  # 40 MB each
        assert all(client.recv(12) == b"HTTP/1.1 200" for client in stuck)
        silent = [clients.enter_context(page.connect()) for _ in range(100)]
        assert page.status("/metrics") == 503
        assert silent[0].recv(1) == b""
        assert sockets(daemon) <= sockets_before + 34
        assert daemon.json("add", "-", input="tails: {name: tv, labels: 16}")["added"] == 1
        assert resident_kib(daemon) - memory_before < 20_000
    wait_for(lambda: sockets(daemon) <= sockets_before, "the connections to close")
    assert page.text("/metrics/sessions").count("\ntreebeat_session_state{") == 100_000

    with page.connect(b"GET /metrics/sessions HTTP/1.1\r\n\r\n") as talker:
        with pytest.raises(ConnectionError):
            talker.sendall(bytes(50_000_000))
    with page.connect(b"GET /metrics/sessions HTTP/1.1\r\n\r\n") as unfinished:
        assert unfinished.recv(12) == b"HTTP/1.1 200"
        daemon.process.terminate()
        daemon.process.send_signal(signal.SIGINT)  # the second signal skips the goodbye
        assert daemon.process.wait(20) == 0


def test_wrong_requests_and_a_taken_port_are_refused(lab):
    page = Page()
    daemon = lab.daemon("first", port(lab, "client") + page.setting)
    assert page.status("/") == page.status("/metrics/sessions?name=none") == 404
    assert page.status("/metrics?name=tv") == page.status("/metrics/sessions?x") == 400
    for request in (b"\xff\x00 nonsense\r\n\r\n", b"DELETE /metrics HTTP/1.1\r\n\r\n",
                    b"GET /metrics HTTP/1.1\r\nX: " + b"x" * 9000 + b"\r\n\r\n",
                    b"GET /metrics HTTP/1.1\r\nContent-Length: 1000000000\r\n\r\n"):
        with page.connect(request) as client:
            assert re.fullmatch(rb"HTTP/1.. [45]\d\d", client.recv(12))
    with page.connect(b"GET /metrics HTTP/1.0\r\n\r\n") as client:
        assert client.makefile().read().endswith("treebeat_entry_flaps_total counter\n")

    second = run(TREEBEATD, "-c", daemon.config, "--run-dir", lab.dir / "second", check=False)
    assert second.returncode == 1 and not (lab.dir / "second").exists()
    assert "metrics.listen: cannot listen on %s:%d: Address already in use" % page.address \
        in second.stderr


def test_counters_answer_in_dpdk_telemetry(lab):
    tails, _ = pair(lab, "tails: {name: tv, labels: 1000-1008}", HEADS)

    def ask():
        lines = run("/usr/bin/python3", "/usr/bin/dpdk-telemetry.py",
                    input="/treebeat/stats\n/treebeat/sessions\n/treebeat/drops\n",
                    env={"RUNTIME_DIRECTORY": str(tails.run_dir)}).stdout.splitlines()
        answers = [next(iter(json.loads(line).values())) for line in lines]
        return answers[1]["up"] == 9 and answers

    stats, sessions, drops = wait_for(ask, "nine Up")
    later = tails.json("stats")
    assert sessions == {"admin_down": 0, "down": 0, "init": 0, "up": 9}
    assert 9 <= stats["accepted"] <= later["accepted"]
    assert drops.keys() == later["drops"].keys() and drops["unknown_path"] > 0
