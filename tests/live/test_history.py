"""The history, as a daemon and replay write it and as the commands show it."""

import contextlib
import json
import re
import shutil
import sqlite3
import time

import pytest

from lab import ROOT, TREEBEAT, TREEBEATD, need_root, run, wait_for
from memif import pair, port
from test_paths import HEADS, TAILS, mute, wait_paths, write_inventory
from test_replay import START_US, control, label, pcap, udp

INVENTORY = """name,label,standby-for,service,via
news-a,1000,,news,p1 p1-p3
news-b,1001,news-a,news,p2 p2-p3
sport,1002,,sport,p1 p1-p3
films,1003,,films,p1 p1-p4
"""
CONFIG = "ports: [{name: core0, device: eth0}]\ntails: [{name: tv, inventory: lsps.csv}]\n"
NOBODY = 65534


def frames(shift_ms=0):
    """Each 10 ms for 3 s. The link p1-p3 is cut from 1 s to 2 s, and films fails at 2.5 s."""
    return [(shift_ms + ms, (0x8847, label(value) + udp("198.51.100.1", "127.0.0.1", control())))
            for ms in range(0, 3001, 10) for value in range(1000, 1004)
            if not (value in (1000, 1002) and 1000 < ms < 2000 or value == 1003 and ms > 2500)]


class Replayed:
    def __init__(self, directory):
        self.dir, self.state = directory, directory / "state"
        (directory / "lsps.csv").write_text(INVENTORY)
        self.play()

    def play(self, shift_ms=0, config=CONFIG, **options):
        (self.dir / "test.yaml").write_text(config)
        (self.dir / "in.pcap").write_bytes(pcap(frames(shift_ms)))
        return run(TREEBEATD, "-c", self.dir / "test.yaml", "--replay", self.dir / "in.pcap",
                   "--state-dir", self.state, **options)

    def cli(self, *words, zone="UTC", program=TREEBEAT, **options):
        return run(program, "--state-dir", self.state, *words, env={"TZ": zone}, **options)

    def json(self, *words, **options):
        return json.loads(self.cli(*words, "--json", **options).stdout)

    def paths(self, *words, **options):
        return [outage["path"] for outage in self.json("history", *words, **options)]


@pytest.fixture
def replayed(lab):
    return Replayed(lab.dir)


def connect(directory):
    return contextlib.closing(sqlite3.connect(directory / "history.db", isolation_level=None))


def alarms(daemon):
    return {alarm["alarm"]: alarm["message"] for alarm in daemon.json("stats")["alarms"]}


def wait_outages(daemon, *ended):
    """Waits for as many outages as arguments, each of which says whether its outage has ended."""
    def matching():
        result = daemon.cli("history", "--json", check=False)
        outages = json.loads(result.stdout) if result.returncode == 0 else []
        return tuple(each["end_us"] is not None for each in outages) == ended and outages

    return wait_for(matching, f"outages that have ended: {ended}")


def gaps(daemon):
    return [each for each in daemon.json("history", "--events") if each["event"] == "unwatched"]


def test_replay_writes_the_history_on_the_captures_clock(replayed):
    outages = replayed.json("history")
    assert [(each["name"], each["path"], each["start_us"], each["end_us"], each["incident"])
            for each in outages] == [
        ("tv", "news-a", START_US + 1_000_000, START_US + 2_000_000, 1),
        ("tv", "sport", START_US + 1_000_000, START_US + 2_000_000, 1),
        ("tv", "films", START_US + 2_500_000, None, 2)]
    assert (outages[0]["diag"], outages[0]["suspect"]) == ("control-expiry", False)
    first, second = replayed.json("incidents")
    assert (first["start_us"], first["end_us"], first["outages"], second["end_us"]) == (
        START_US + 1_000_000, START_US + 2_000_000, 2, None)
    assert first["causes"] == [{"tag": "via", "value": "p1-p3", "down": 2, "of": 2, "failure": 1}]
    assert [each["incident"] for each in replayed.json("incidents", "--path", "films")] == [2]
    assert replayed.paths("--tag", "service=news", "--tag", "service=films") == ["news-a", "films"]


def test_a_later_capture_goes_on_and_an_earlier_one_is_refused(replayed):
    refused = replayed.play(check=False)
    assert refused.returncode == 2 and "already goes on until 2023-11-14T22:13:23" in refused.stderr
    off = replayed.play(60_000, CONFIG + "history: off\n", check=False)
    assert off.returncode == 2 and "has it off" in off.stderr
    replayed.play(60_000)
    assert replayed.json("history", "--path", "films")[0]["end_us"] == START_US + 60_000_000
    assert "Unwatched for 57s, in 1 gap" in replayed.cli("history").stdout
    within = replayed.cli("incidents", "--at", "2023-11-14 22:14")
    assert "Nothing was being watched" in within.stdout


@pytest.mark.parametrize("zone, text", [
    ("UTC", "2023-11-14T22:13:21.5Z"), ("UTC", "2023-11-14t23:43:21.000000999+01:30"),
    ("UTC", "2023-11-14 17:13:22-05:00"), ("EST5", "2023-11-14 17:13:21"),
    ("AEST-10AEDT,M10.1.0,M4.1.0/3", "2023-11-15 09:13:21")])
def test_times_are_rfc_3339_or_local(replayed, zone, text):
    assert replayed.paths("--at", text, zone=zone) == ["news-a", "sport"]


def test_durations_count_back_from_now_and_mistakes_are_named(replayed):
    days = int((time.time() - START_US / 1e6) // 86400)
    assert replayed.paths("--since", f"{days}d") == replayed.paths("--since", "03:12") == ["films"]
    assert len(replayed.paths("--since", f"{days}d 1h 1380min")) == 3
    assert replayed.paths("--until", "2023-11-14") == []
    for words in (["--at", "2023-02-30"], ["--at", "25:00"], ["--since", "5"], ["--since", "1e3s"],
                  ["--since", "1h", "--until", "2h"], ["--at", "1h", "--since", "2h"]):
        result = replayed.cli("history", *words, check=False)
        assert result.returncode == 2 and words[0] in result.stderr


def test_the_manuals_examples_are_true(replayed):
    manual = (ROOT / "docs/history.md").read_text()
    shown = re.findall(r"^\$ treebeat ([^\n]*)\n(.*?)(?=^\$|^```)", manual, re.M | re.S)
    assert len(shown) == 3
    for command, output in shown:
        assert replayed.cli(*command.split()).stdout == output
    with connect(replayed.state) as db:
        queries = re.findall(r"```sql\n(.*?)```", manual, re.S)
        assert [db.execute(query).fetchall() for query in queries] == [
            [("tv", "films", "2023-11-14 22:13:22", "control-expiry")],
            [("news", 1, 1.0), ("sport", 1, 1.0)],
            [("via", "p1-p3", 1, 2)],
            [("news-a",), ("sport",)]]
        for (table,) in db.execute("SELECT name FROM sqlite_schema "
                                   "WHERE type != 'index' AND name NOT LIKE 'sqlite%'"):
            row = re.search(rf"^\| `{table}` .*", manual, re.M)[0]
            for column in db.execute(f"PRAGMA table_xinfo({table})"):
                assert f"`{column[1]}`" in row


def test_another_user_reads_it_even_as_a_lone_copy(replayed):
    need_root()
    program = shutil.copy(TREEBEAT, replayed.dir)
    for side_files in True, False:
        assert len(replayed.paths(program=program, user=NOBODY)) == 3
        for end in "wal", "shm":
            assert (replayed.state / f"history.db-{end}").exists() == side_files
            (replayed.state / f"history.db-{end}").unlink(missing_ok=True)


def test_an_outage_through_kill_9_is_one_and_of_the_right_length(lab):
    write_inventory(lab, 10)
    tails, heads = pair(lab, TAILS, HEADS)
    wait_paths(tails, up=10)
    mute(heads, ["lsp 1"])
    wait_outages(tails, False)
    down = wait_for(lambda: tails.events(state="down", **{"from": "up"}), "the Down")[0]
    tails.process.kill()
    tails.process.wait()
    killed_us = time.time() * 1e6
    assert [each["end_us"] for each in tails.json("history")] == [None]
    tails.start()
    wait_paths(tails, up=9, down=1)
    mute(heads, [])
    wait_paths(tails, up=10)

    outage, = wait_outages(tails, True)
    repaired_us = tails.json("paths", "--path", "lsp 1")[0]["since_us"]
    assert (outage["path"], outage["start_us"], outage["end_us"]) == (
        "lsp 1", down["last_rx_us"], repaired_us)
    gap, = gaps(tails)
    assert gap["reason"] == "killed" and gap["time_us"] < killed_us < gap["end_us"] < repaired_us
    assert tails.json("incidents")[0]["end_us"] == repaired_us
    with connect(tails.run_dir) as db:
        assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


@contextlib.contextmanager
def locked(state):
    with connect(state) as db:
        db.execute("BEGIN IMMEDIATE")
        yield "locked"


@contextlib.contextmanager
def disk_full(state):
    with open(state / "filler", "wb", buffering=0) as filler, contextlib.suppress(OSError):
        for _ in range(1024):
            filler.write(bytes(4096))
    yield "the disk is full"
    (state / "filler").unlink()


@pytest.fixture
def small_disk(lab):
    need_root()
    state = lab.dir / "state"
    state.mkdir()
    run("mount", "-t", "tmpfs", "-o", "size=2m,mode=755", "tmpfs", state)
    yield state
    run("umount", "--lazy", state)


def test_a_lock_and_a_full_disk_raise_an_alarm_delay_nothing_and_heal(lab, small_disk, monkeypatch):
    write_inventory(lab, 10)
    quick = HEADS.replace("200ms, multiplier: 10", "100ms, multiplier: 8")
    with monkeypatch.context() as patch:
        patch.setenv("STATE_DIRECTORY", str(small_disk))
        tails = lab.daemon("server", port(lab, "server") + TAILS)
    heads = lab.daemon("client", port(lab, "client") + quick)
    wait_paths(tails, up=10)
    wait_for(lambda: tails.cli("history", check=False).returncode == 0, "the file")
    for count, trouble in enumerate((locked(small_disk), disk_full(small_disk)), 1):
        with trouble as words:
            mute(heads, [f"lsp {count}"])
            wait_paths(tails, up=9, down=1)
            mute(heads, [])
            wait_paths(tails, up=10)
            wait_for(lambda: words in alarms(tails).get("history-unwritten", ""), "the alarm")
        assert wait_outages(tails, *[True] * count)[-1]["path"] == f"lsp {count}"
        wait_for(lambda: "history-unwritten" not in alarms(tails), "the alarm to clear")
    assert gaps(tails) == []
    assert re.search(r"alarm +history-unwritten: cannot", tails.cli("history", "--events").stdout)


def test_a_daemon_runs_on_with_a_newer_or_damaged_file_or_none(lab):
    daemon = lab.daemon("server", port(lab, "server") + "tails: [{name: tv, labels: 1000}]")
    file = daemon.run_dir / "history.db"
    daemon.stop()
    assert [gap["reason"] for gap in gaps(daemon)] == ["stopped"]
    with connect(daemon.run_dir) as db:
        db.execute("PRAGMA user_version = 99")
    before = file.read_bytes()
    daemon.start()
    wait_for(lambda: "version 99" in alarms(daemon).get("history-unwritten", ""), "the alarm")
    assert "from a newer treebeat" in daemon.cli("history", check=False).stderr
    daemon.stop()
    assert file.read_bytes() == before

    file.write_bytes(before := b"rubbish" * 1000)
    daemon.start()
    wait_for(lambda: "db.damaged-1" in alarms(daemon).get("history-damaged", ""), "the alarm")
    assert file.with_name("history.db.damaged-1").read_bytes() == before
    assert daemon.json("history") == []

    daemon.config.write_text(daemon.config.read_text() + "\nhistory: off\n")
    assert "a restart is needed to change history" in daemon.cli("reload", check=False).stderr
    daemon.stop()
    file.unlink()
    daemon.start()
    assert "is the history off" in daemon.cli("history", check=False).stderr
