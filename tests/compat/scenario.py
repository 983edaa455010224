"""The life of two daemons with every role of session, from the start to a cut and a restart."""

import os
import pathlib

import facts
from lab import tshark, wait_for
from memif import port
from test_metrics import Page
from witness import json_lines

TIMERS = "interval: 100ms, multiplier: 15"
# All different, so that a reader which takes one for another is found out.
PEER_TIMERS = {"server": "tx-interval: 70ms, rx-interval: 100ms, multiplier: 20",
               "client": "tx-interval: 90ms, rx-interval: 80ms, multiplier: 15"}
DETECTION_US = 1_500_000
KEYS = "keys: [{name: lab, id: 1, type: meticulous-sha1, secret: correct-horse}]"
TREE = "{type: mldp, root: 192.0.2.1, id: 1}"

# Both daemons have every role. `out` numbers this one and what it sends, and `into` the other.
CONFIG = """
{keys}
heads:
  - {{name: radio, labels: {out}000-{out}001, interval: 250ms, multiplier: 6, fec: {tree},
     track: poll, report-interval: 100ms, poll-interval: 500ms}}
  - {{name: news, groups: 232.1.1.{out}, {timers}}}
tails:
  - {{name: tv, labels: {into}000-{into}002, notify: until-acked, fec: {tree}}}
  - {{name: feed, groups: 232.1.1.{into}}}
peers:
  - {{name: router, address: 192.0.2.{into}, {peer_timers}, keys: lab}}
ingresses:
  - {{name: to-pe, push: {out}100, next-hop: 192.0.2.{into}, {timers},
     fec: {{type: ldp, prefix: 198.51.100.{into}/32}}}}
egresses:
  - {{name: from-pe, labels: {into}100, {timers}, fec: {{type: ldp, prefix: 198.51.100.{out}/32}}}}
"""
ROLES = {"head": 3, "client": 2, "tail": 3, "peer": 1, "ingress": 1, "egress": 1}
CUT_LABEL = 1001
EXTRA = "tails: {name: extra, labels: 5000}"


def config(lab, role, page):
    out, into = (2, 1) if role == "server" else (1, 2)
    return port(lab, role) + page.setting + CONFIG.format(
        keys=KEYS, timers=TIMERS, peer_timers=PEER_TIMERS[role], tree=TREE, out=out, into=into)


class Scenario:
    """The lab's `treebeat`, and `example` with `library`, use the daemon `near`."""

    def __init__(self, lab, witness, example, library):
        self.lab, self.witness, self.example, self.library = lab, witness, example, library
        self.page = Page()
        self.without_entries = port(lab, "server") + self.page.setting

    def play(self):
        self.start()
        self.look()
        self.probe()
        self.capture()
        self.cut()
        self.change()
        self.remove()
        self.lose_the_link()
        self.restart()

    def start(self):
        self.near = self.lab.daemon("near", self.without_entries)
        self.start_example()
        self.far = self.lab.daemon("far", config(self.lab, "client", Page()))
        # The entries come later than the watcher, so that it sees every session created.
        self.near.config.write_text(config(self.lab, "server", self.page))
        self.witness.command(self.near, "reload")
        wait_for(self.is_settled, "every role to be Up, with its timers negotiated")

    def start_example(self):
        self.example_output = self.lab.dir / "example.log"
        process = self.lab.spawn([self.example, self.near.run_dir], self.example_output,
                                 env={**os.environ, "LD_LIBRARY_PATH": str(self.library.parent)})

        def has_attached(reader):
            assert reader.poll() is None, f"{reader.args} ended"
            maps = pathlib.Path(f"/proc/{reader.pid}/maps").read_text()
            return "export.shm" in maps and maps

        maps = wait_for(lambda: has_attached(process), "the example to attach")
        assert str(self.library.resolve()) in maps, f"the example did not load {self.library}"
        wait_for(lambda: has_attached(self.near.watcher), "`watch` to attach")

    def is_settled(self):
        up = self.near.sessions(state="up")
        return sorted(each["type"] for each in up) == sorted(
            role for role, count in ROLES.items() for _ in range(count)) and all(
            each["detection_time_us"] == DETECTION_US and each["remote_state"] == "up"
            for each in up if each["type"] in ("tail", "peer", "ingress", "egress"))

    def look(self):
        witness, near = self.witness, self.near
        witness.note("treebeat show", facts.of_sessions(witness.command(near, "show")))
        for line in ("show --name tv --type tail --state up --label 1000 --peer 192.0.2.1",
                     "show --group 232.1.1.1", "paths", "paths --unheard --name tv", "doctor"):
            witness.command(near, line)
        for line, word in (("show", "from-pe"), ("show --detail", "192.0.2.1"), ("paths", "1002"),
                           ("stats", "memif"), ("top", "up"), ("watch --snapshot --count 1", "up")):
            assert word in near.cli(*line.split()).stdout.lower(), line
        snapshot = near.cli("watch", "--snapshot", "--json", "--count", sum(ROLES.values())).stdout
        witness.note("treebeat watch --snapshot", facts.of_json(json_lines(snapshot)))

        witness.request(near, command="refresh")
        witness.request(near, command="refresh", name="tv")
        witness.request(near, command="paths")
        witness.request(near, command="paths", name="tv", unheard=True)
        witness.request(near, command="no-such-command")
        witness.call(self.library, near, command="paths")
        witness.call(self.library, near, command="no-such-command")
        witness.metrics(near, self.page)
        witness.note("/metrics/sessions?name=tv",
                     facts.of_metrics(self.page.text("/metrics/sessions?name=tv")))
        witness.telemetry(near)

    def probe(self):
        witness, near = self.witness, self.near
        witness.command(near, "poll router --peer 192.0.2.1")
        witness.request(near, command="poll", name="router", peer="192.0.2.1")
        # An answer may miss the roll call's deadline, which changes values but no field.
        roll_call = near.json("poll", "radio", check=False)
        witness.note("treebeat poll radio", facts.of_json(roll_call))
        witness.request(near, command="poll", name="radio")

        witness.command(near, "ping to-pe --count 1 --timeout 20s")
        witness.command(near, "ping radio --count 1 --timeout 20s --label 2000 --jitter 10ms "
                              "--responder 192.0.2.1")
        witness.command(near, "ping radio --count 1 --timeout 50ms --responder 192.0.2.9")
        witness.request(near, command="ping", name="to-pe", count=1, timeout_ms=20_000)
        witness.request(near, command="ping", name="radio", count=1, timeout_ms=50, label=2000,
                        jitter_ms=10, responder="192.0.2.9")

    def capture(self):
        self.witness.command(self.near, "capture tv.pcap --name tv --label 1000 --count 2 "
                                        "--duration 20s", cwd=self.lab.dir)
        assert len(tshark(self.lab.dir / "tv.pcap", "bfd", "frame.number")) == 2
        self.witness.request(self.near, command="capture", name="tv", label=1000, count=2,
                             duration_ms=20_000)

    def cut(self):
        self.far.cli("set", "radio", f"muted={CUT_LABEL}")
        down = {"label": CUT_LABEL, "state": "down", "diag": "control-expiry"}
        wait_for(lambda: self.near.events(**down), "`watch` to print the Down")
        line = f"tail tv label {CUT_LABEL} peer 192.0.2.1: up -> down (control-expiry)"
        wait_for(lambda: line in self.example_output.read_text(), "the example to print the Down")

        top = self.near.json("top")
        for key in ("worst", "events"):  # what else these hold is a matter of timing
            top[key] = [each for each in top[key] if down.items() <= each.items()]
            assert top[key], f"the Down is not among top's {key}"
        top["stats"]["alarms"].clear()
        self.witness.note("treebeat top --json", facts.of_json(top))

    def change(self):
        witness, near = self.witness, self.near
        witness.command(near, "add -", input=EXTRA)
        for line in ("set extra max-heads=3", "disable extra", "enable extra", "del extra"):
            witness.note(f"treebeat {line}", witness.command(near, line))  # the counts too
        witness.request(near, command="add", text=EXTRA, file="extra.yaml")
        witness.request(near, command="set", name="extra", assignments=["max-heads=3"])
        for command in ("disable", "enable", "del"):
            witness.request(near, command=command, name="extra")
        witness.request(near, command="reload")
        witness.request(near, command="del", name="absent")
        witness.note("treebeat del absent",
                     {"exit status": near.cli("del", "absent", check=False).returncode})

    def remove(self):
        near = self.near
        for name in ("router", "to-pe", "from-pe"):  # or they announce AdminDown for ten seconds
            near.cli("set", name, "multiplier=1")
        near.config.write_text(self.without_entries)
        near.cli("reload")
        wait_for(lambda: len(near.events("removed")) >= sum(ROLES.values()) and not near.sessions(),
                 "every session to be removed")

    def lose_the_link(self):
        self.far.process.kill()
        wait_for(lambda: "link-down" in str(self.near.json("stats")["alarms"]), "an alarm")
        self.witness.command(self.near, "stats")
        self.witness.request(self.near, command="stats")
        self.witness.call(self.library, self.near, command="stats")
        self.witness.metrics(self.near, self.page)

    def restart(self):
        near = self.near
        near.stop()
        wait_for(lambda: near.events("alarm", alarm="daemon-stopped"), "`watch` to see the end")
        wait_for(lambda: "daemon-stopped" in self.example_output.read_text(), "the example too")
        near.start()
        wait_for(lambda: near.events("lost", restarted=True), "`watch` to find the new daemon")
        self.witness.note("treebeat watch", facts.of_json(json_lines(near.event_file.read_text())))
