"""What a change says of itself, and the running configuration."""

import json
import os
import signal

from lab import TREEBEATD, run, wait_for
from memif import pair, wait_up

KEYS = "keys: [{name: lab, id: 1, type: sha1, secret: hunter2}]\n"
TAILS = "tails:\n- {name: tv, labels: 1000-1004}\n"
HEADS = ("heads:\n- {name: radio, labels: 1000-1003, discriminator: 100, interval: 100ms,"
         " multiplier: 20}\n")


def test_a_change_names_what_it_did_in_its_answer_and_the_log(lab):
    tails, heads = pair(lab, TAILS, HEADS)
    wait_up(tails, 4)
    assert heads.cli("set", "radio", "labels+=1004").stdout == (
        "changed head radio\n  labels: 1000-1003 -> [1000-1003, 1004]\n"
        "Entries: 0 added, 0 removed, 1 changed\n")
    wait_up(tails, 5)
    assert len(tails.sessions(state="up", flaps=0)) == 5

    answer = heads.cli("set", "radio", "labels-=1002").stdout
    assert "renumbers the discriminators of 2 other paths" in answer
    tails.wait_sessions(label=1003, remote_discriminator=102, state="up")
    wait_for(lambda: "changed head radio: labels; renumbers the discriminators of 2 other paths"
             in heads.log.read_text(), "the log")
    assert heads.json("del", "radio")["changes"] == [
        {"change": "removed", "type": "head", "name": "radio"}]


def test_a_dry_run_says_what_a_reload_then_does(lab):
    tails, _ = pair(lab, TAILS, HEADS)
    tails.cli("add", "-", input="tails: {name: extra, labels: 2000}")
    tails.config.write_text(tails.config.read_text().replace("1000-1004}", "1000, max-heads: 1}"))
    running = tails.cli("config").stdout
    rehearsal = tails.json("reload", "--dry-run")
    assert [(each["change"], each["name"]) for each in rehearsal["changes"]] == [
        ("removed", "extra"), ("changed", "tv")]
    assert tails.json("config", "--diff") == rehearsal
    assert tails.cli("config").stdout == running and len(tails.json("paths")) == 6
    assert tails.json("reload") == rehearsal and len(tails.json("paths")) == 1

    tails.config.write_text(tails.config.read_text().replace("1000,", "16-999999,"))
    refused = tails.cli("reload", "--dry-run", check=False)
    assert refused.returncode == 2 and "needs room for" in refused.stderr
    assert "reload-failed" not in [each["alarm"] for each in tails.json("stats")["alarms"]]


def test_disable_outlasts_a_reload(lab):
    tails, heads = pair(lab, TAILS, HEADS)
    wait_up(tails, 4)
    heads.cli("disable", "radio")
    assert "head radio stays disabled" in heads.cli("reload").stdout
    heads.wait_sessions(4, state="admin-down")
    heads.cli("enable", "radio")
    assert heads.json("reload")["changes"] == []
    wait_up(tails, 4)


def test_the_running_configuration_loads_again_and_has_no_secret(lab):
    tails, _ = pair(lab, KEYS + TAILS, HEADS)
    odd = ['a: "b", #c', "null", "-1", "007", "\u00e9\\n"]
    tails.cli("add", "-", input=json.dumps(
        {"tails": [{"name": name, "labels": 2000 + i, "heads": ["2001:db8::/32"]}
                   for i, name in enumerate(odd)]}))
    for text in tails.cli("config").stdout, tails.cli("config", "--json").stdout:
        assert "hunter2" not in text
        tails.config.write_text(text)
        run(TREEBEATD, "-c", tails.config, "--check")
        assert [each["name"] for each in tails.json("config", "--diff")["changes"]] == ["lab"]
    assert [each["name"] for each in tails.json("config")["tails"]] == ["tv", *odd]
    assert "hunter" not in tails.cli("set", "lab", "secret=hunter3").stdout + tails.log.read_text()


def test_commands_go_on_while_a_reload_waits_for_its_file(lab):
    tails, _ = pair(lab, TAILS, HEADS)
    text = tails.config.read_text()
    tails.config.unlink()
    os.mkfifo(tails.config)
    with open(os.open(tails.config, os.O_RDWR), "w") as slow:
        tails.process.send_signal(signal.SIGHUP)
        wait_for(lambda: any(os.path.realpath(fd.path) == str(tails.config) for fd in
                             os.scandir(f"/proc/{tails.process.pid}/fd")), "the reload")
        assert tails.json("set", "tv", "max-heads=1")["changed"] == 1
        slow.write(text)
    wait_for(lambda: "reloaded" in tails.log.read_text(), "its end")
