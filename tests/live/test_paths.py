"""A failed path stays failed until it is repaired, in every place where an operator looks."""

import collections
import json
import os
import re
import signal
import struct
import sys
import zlib

from lab import ROOT, TREEBEAT, TREEBEATD, need_root, run, wait_for
from memif import pair, port
from test_metrics import Page

TAILS = "tails: [{name: tv, inventory: lsps.csv, keep-down: 1s}]\n"
HEADS = "heads: [{name: out, inventory: lsps.csv, interval: 200ms, multiplier: 10}]\n"
MANUAL = (ROOT / "docs/paths.md").read_text()


def write_inventory(lab, count, first_label=1000):
    """Labels in no order. The first 16 of each 100 go through one link."""
    (lab.dir / "lsps.csv").write_text("Name;Label;Head;Via\r\n" + "".join(
        f"lsp {i};{first_label + i * 7919 % 100003};192.0.2.1;p1 "
        f"{'p3-p7' if i % 100 < 16 else 'p3-p8'}\r\n" for i in range(count)))
    return {f"lsp {i}" for i in range(count) if i % 100 < 16}


def mute(heads, names):
    heads.cli("set", "out", "muted=" + (json.dumps(sorted(names)) if names else ""))


def wait_paths(daemon, **counts):
    wanted = {"up": 0, "down": 0, "admin-down": 0, "unheard": 0} | counts
    wait_for(lambda: daemon.json("stats")["paths"] == wanted, f"paths {counts}")


def down_since(daemon):
    return {each["path"]: each["since_us"] for each in daemon.json("paths", "--status", "down")}


def lines_of(file):
    lines = file.read_text().split("\n")[:-1] if file.exists() else []
    return [json.loads(line) for line in lines]


class Hook:
    """A `watch --exec` whose program notes each run and keeps its input."""

    def __init__(self, lab, daemon, *options, prelude=""):
        self.runs, self.input, self.log = (lab.dir / f"hook.{end}" for end in ("runs", "in", "log"))
        program = (f"import sys, time; n = len(open({str(self.runs)!r}).read()); "
                   f"open({str(self.runs)!r}, 'a').write('x'); {prelude}\n"
                   f"open({str(self.input)!r}, 'a').write(sys.stdin.read())")
        self.runs.touch()
        self.process = lab.spawn([TREEBEAT, "--run-dir", daemon.run_dir, "watch", "--paths",
                                  "--snapshot", *options, "--exec", sys.executable, "-c", program],
                                 self.log)

    def events(self):
        return [each for each in lines_of(self.input) if each["event"] == "path"]

    def wait(self, **counts):
        def last_statuses():
            last = {each["path"]: each["status"] for each in self.events()}
            return collections.Counter(last.values())

        wait_for(lambda: last_statuses() == counts, f"the program to see {counts}")


def test_a_cut_stays_in_view_through_keep_down_and_restarts_until_its_repair(lab):
    page = Page()
    cut = write_inventory(lab, 5000)
    tails, heads = pair(lab, TAILS + page.setting, HEADS)
    wait_paths(tails, up=5000)
    hook = Hook(lab, tails)
    hook.wait(up=5000)

    def check(**counts):
        wait_paths(tails, **counts)
        hook.wait(**counts)
        assert page.samples()['paths{name="tv",status="down"}'] == counts.get("down", 0)
        assert len(page.samples("/metrics/paths")) == counts.get("down", 0)

    runs_before = hook.runs.stat().st_size
    mute(heads, cut)
    wait_for(lambda: sum(tails.json("stats")["sessions"].values()) == 4200, "keep-down")
    check(up=4200, down=800)
    assert hook.runs.stat().st_size - runs_before <= 10
    since = down_since(tails)
    assert set(since) == cut == {each["path"] for each in tails.json("paths", "--tag", "via=p3-p7")}
    assert re.search(r"4,200 up +800 down", tails.cli("top").stdout)
    assert re.search(r"path tv lsp \d+ label \d+ .*up -> down", tails.log.read_text())

    for end in signal.SIGTERM, signal.SIGKILL:
        tails.process.send_signal(end)
        tails.process.wait(20)
        tails.start()
        assert down_since(tails) == since
        tails.wait_sessions(4200, state="up")
        check(up=4200, down=800)
        assert down_since(tails) == since
    assert {each["path"] for each in hook.events() if each["status"] != "up"} == cut

    mute(heads, [])
    check(up=5000)


def test_kill_loses_no_status_and_a_path_that_died_meanwhile_is_found(lab):
    write_inventory(lab, 10)
    tails, heads = pair(lab, TAILS, HEADS)
    wait_paths(tails, up=10)
    saved = tails.run_dir / "paths.state"
    wait_for(lambda: saved.exists() and saved.read_bytes().count(b"lsp ") >= 10, "the file")
    mute(heads, ["lsp 1"])
    before = saved.read_bytes()
    wait_paths(tails, up=9, down=1)
    since = down_since(tails)
    wait_for(lambda: since["lsp 1"].to_bytes(8, "little") in saved.read_bytes()
             and saved.read_bytes()[:24] != before[:24], "the Down to be saved")
    tails.process.kill()
    tails.process.wait()
    mute(heads, ["lsp 1", "lsp 2"])
    tails.start()
    wait_paths(tails, up=8, down=2)
    assert down_since(tails)["lsp 1"] == since["lsp 1"] < down_since(tails)["lsp 2"]


def test_the_orderly_restart_of_a_head_is_no_outage(lab):
    page = Page()
    write_inventory(lab, 100)
    # On veth, since a memif link goes down with its far end.
    one, other = lab.host("tails"), lab.host("heads")
    lab.link(one, "eth0", other, "eth0")
    link = "ports: [{name: link, device: eth0, addresses: 192.0.2.%d/24}]\n"
    heads = lab.daemon("heads", link % 1 + HEADS.replace("10}", "5}"), other)
    wait_for(lambda: heads.json("stats")["sessions"]["up"] == 100, "the heads")
    tails = lab.daemon("tails", link % 2 + TAILS + page.setting, one)
    wait_paths(tails, up=100)
    heads.stop()
    wait_paths(tails, **{"admin-down": 100})
    heads.start()
    wait_paths(tails, up=100)
    metrics = one.run(sys.executable, "-c", "import urllib.request as u; print(u.build_opener("
                      "u.ProxyHandler({})).open('http://%s:%d/metrics').read().decode())"
                      % page.address).stdout
    assert 'treebeat_path_outages_total{name="tv"} 0' in metrics
    assert "-> down" not in "".join(re.findall(r" path tv .*", tails.log.read_text()))


def test_a_reload_follows_new_labels_and_a_bad_inventory_changes_nothing(lab):
    write_inventory(lab, 100)
    tails, heads = pair(lab, TAILS, HEADS)
    wait_paths(tails, up=100)
    before = {each["path"] for each in tails.json("paths")}
    (lab.dir / "lsps.csv").write_text("name,label\na,16\nb,16\n")
    refused = tails.cli("reload", check=False)
    assert refused.returncode == 2 and "lsps.csv:3: row 3: label: 16 is also in" in refused.stderr

    write_inventory(lab, 100, first_label=500000)
    tails.cli("reload")
    assert all(each["former_label"] < 500000 <= each["label"] for each in tails.json("paths"))
    heads.cli("reload")
    wait_for(lambda: not any("former_label" in each for each in tails.json("paths")), "new labels")
    assert {each["label"] >= 500000 for each in tails.json("paths")} == {True}
    assert {each["path"] for each in tails.json("paths", "--status", "up")} == before


def test_a_damaged_state_file_is_set_aside_and_the_daemon_starts(lab):
    write_inventory(lab, 10)
    tails, _ = pair(lab, TAILS, HEADS)
    wait_paths(tails, up=10)
    saved = tails.run_dir / "paths.state"
    for number, damage in enumerate([lambda whole: whole[:-5], lambda whole: whole[:-1] + b"!",
                                     lambda whole: b""], 1):
        tails.stop()
        damaged = damage(saved.read_bytes())
        saved.write_bytes(damaged)
        tails.start()
        assert "state-damaged" in [each["alarm"] for each in tails.json("stats")["alarms"]]
        assert (tails.run_dir / f"paths.state.damaged-{number}").read_bytes() == damaged
        wait_paths(tails, up=10)


def test_a_state_file_of_version_1_opens(lab):
    """Written from the format: a header, then a block with one record."""
    record = struct.pack("<QIIIBBBx", 1700000000123456, 1000, 0, 300000, 2, 1, 2) + b"tv\0lsp 0\0"
    block = struct.pack("<II", len(record), zlib.crc32(record)) + record
    size = struct.pack("<Q", 24 + len(block))
    write_inventory(lab, 1)
    (lab.dir / "tails.run").mkdir()
    (lab.dir / "tails.run/paths.state").write_bytes(
        b"tb-paths" + struct.pack("<II", 1, zlib.crc32(size)) + size + block)
    [path] = lab.daemon("tails", port(lab, "server") + TAILS).json("paths")
    assert (path["status"], path["since_us"], path["diag"]) == (
        "down", 1700000000123456, "control-expiry")


def test_a_program_that_fails_or_hangs_is_reported_and_loses_nothing(lab):
    write_inventory(lab, 10)
    tails, heads = pair(lab, TAILS, HEADS)
    wait_paths(tails, up=10)
    hook = Hook(lab, tails, "--timeout", "2s",
                prelude="n == 0 and sys.exit(3); n == 1 and time.sleep(60)")
    mute(heads, ["lsp 4"])
    hook.wait(up=9, down=1)
    assert "failed with status 3" in hook.log.read_text()
    assert "killed after its --timeout" in hook.log.read_text()

    refused = tails.cli("watch", "--exec", "echo $HOME; true", check=False)
    assert refused.returncode == 2 and "no shell is used" in refused.stderr
    assert tails.cli("watch", "--paths", "--snapshot", "--count", "1", "--exec", "echo", "$HOME;",
                     "--json").stdout == "$HOME; --json\n"


def test_the_examples_of_the_manual_see_a_switch(lab):
    [listing, program] = (re.search(f"```{kind}\n(.*?)```", MANUAL, re.S)[1]
                          for kind in ("csv", "python"))
    (lab.dir / "lsps.csv").write_text(listing)
    (lab.dir / "on-path").write_text(program)
    tails, heads = pair(lab, TAILS, HEADS)
    wait_paths(tails, up=2)
    output = lab.dir / "on-path.log"
    lab.spawn([TREEBEAT, "--run-dir", tails.run_dir, "watch", "--paths", "--snapshot", "--exec",
               "sh", "-c", f"{sys.executable} {lab.dir}/on-path && echo ran"], output)
    wait_for(lambda: "ran" in output.read_text(), "the snapshot")

    heads.cli("set", "out", "concatenated-path-down=news-a")
    wait_for(lambda: "news-a is down: concatenated-path-down\nuse news-b for news-a\n"
             in output.read_text(), "the switch")
    assert re.search(r"news-b +7311 +up .* active", tails.cli("paths").stdout)
    mute(heads, ["news-b"])
    wait_for(lambda: "1 pair with neither path up" in tails.cli("paths").stdout, "the pair")


def test_filters_given_twice_mean_either_and_event_leaves_out_creations(lab):
    write_inventory(lab, 20)
    tails, heads = pair(lab, TAILS, HEADS)
    wait_paths(tails, up=20)
    output = lab.dir / "downs.events"
    watcher = lab.spawn([TREEBEAT, "--run-dir", tails.run_dir, "watch", "--state", "down",
                         "--event", "state", "--json"], output)
    wait_for(lambda: "export.shm" in open(f"/proc/{watcher.pid}/maps").read(), "the watcher")
    tails.cli("add", "-", input="peers: {name: r1, address: 192.0.2.9}")
    mute(heads, ["lsp 0"])
    wait_for(lambda: lines_of(output), "the Down")
    assert [(each["event"], each["label"]) for each in lines_of(output)] == [("state", 1000)]

    assert len(tails.json("show", "--label", "8919", "--label", "16838")) == 2
    assert len(tails.json("show", "--type", "peer", "--type", "tail", "--state", "up")) == 19
    assert len(tails.json("paths", "--status", "up", "--status", "down")) == 20
    assert [each["path"] for each in tails.json("paths", "--path", "* 1", "--path", "*19",
                                                "--tag", "via=p3-p7")] == ["lsp 1"]


def test_any_user_may_look_but_not_change(lab):
    need_root()
    write_inventory(lab, 3)
    tails, _ = pair(lab, TAILS, HEADS)
    wait_paths(tails, up=3)
    client = lab.dir / "treebeat"
    client.write_bytes(TREEBEAT.read_bytes())
    client.chmod(0o755)

    def as_nobody(*words):
        return run(client, "--run-dir", tails.run_dir, *words, user=65534, group=65534,
                   extra_groups=[], check=False)

    assert len(json.loads(as_nobody("paths", "--json").stdout)) == 3
    assert json.loads(as_nobody("stats", "--json").stdout)["paths"]["up"] == 3
    assert as_nobody("show").stderr == ""
    for words in ["disable", "tv"], ["config"], ["capture", "-"]:
        refused = as_nobody(*words)
        assert refused.returncode != 0 and "the daemon's user and root" in refused.stderr
    wait_paths(tails, up=3)


def test_run_directories_that_others_control_are_refused(lab):
    need_root()
    config = lab.dir / "a.yaml"
    config.write_text(port(lab, "server"))
    open_to_all = lab.dir / "open"
    open_to_all.mkdir()
    open_to_all.chmod(0o777)
    for command in ([TREEBEAT, "--run-dir", open_to_all, "show"],
                    [TREEBEAT, "--run-dir", open_to_all, "stats"],
                    [TREEBEATD, "-c", config, "--run-dir", open_to_all],
                    [TREEBEATD, "-c", config, "--run-dir", lab.dir / "run",
                     "--state-dir", open_to_all]):
        refused = run(*command, check=False)
        assert refused.returncode == 1 and "can write the" in refused.stderr
    assert os.listdir(open_to_all) == []

    # In a /tmp of its own, where user 1 has made the directory of user 65534.
    client = lab.dir / "treebeat"
    client.write_bytes(TREEBEAT.read_bytes())
    client.chmod(0o755)
    with open(client) as program:
        refused = run("unshare", "--mount", "sh", "-c",
                      "mount -t tmpfs none /tmp && install -d -o 1 /tmp/treebeat-65534 && env -i "
                      "setpriv --reuid 65534 --regid 65534 --clear-groups /proc/self/fd/0 stats",
                      stdin=program, check=False)
    assert "belongs to another user" in refused.stderr


def test_a_bare_allow_list_loads_with_a_warning(lab):
    text = port(lab, "server") + "tails:\n- name: tv\n  labels: 16\n  heads:\n"
    daemon = lab.daemon("tails", text)
    warning = f"tails.yaml:{text.count(chr(10))}: "
    assert warning in run(TREEBEATD, "-c", daemon.config, "--check").stderr
    assert warning in daemon.cli("reload").stderr
    wait_for(lambda: warning in daemon.log.read_text(), "the log")
