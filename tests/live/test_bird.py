"""Point-to-point BFD against BIRD, which is also the judge of authentication."""

import json

import pytest

from interop import MULTIPLIER, SESSIONS, Rig, Scenarios, check_capture, check_del_and_exit, ipv4
from lab import wait_for
from routers import Bird

TYPES = {"simple": "simple", "md5": "keyed md5", "meticulous-md5": "meticulous keyed md5",
         "sha1": "keyed sha1", "meticulous-sha1": "meticulous keyed sha1"}


def key(kind, number):
    """The first keys have the greatest length that their type allows."""
    secret = f"{number} correct horse bat!"[:(20 if "sha1" in kind else 16) if number == 1 else 9]
    return {"name": f"{kind}-{number}", "id": number, "type": kind, "secret": secret}


class BirdRig(Rig):
    def __init__(self, lab):
        keyed = [ipv4(kind, 10 + i, keys=[f"{kind}-1"]) for i, kind in enumerate(TYPES)]
        super().__init__(lab, SESSIONS + keyed, [key(kind, n) for kind in TYPES for n in (1, 2)])
        self.timers = (100, 100, MULTIPLIER)
        self.keys = {kind: [key(kind, 1)] for kind in TYPES}
        self.bird = Bird(lab, "bird", self.far, self.bird_config())

    def bird_config(self):
        timers = "min tx interval %d ms; min rx interval %d ms; multiplier %d;" % self.timers
        lines = [f"multihop {{ {timers} }};"]
        for name, session in self.sessions.items():
            if session.multihop:
                lines.append(f"neighbor {session.ours} local {session.theirs} multihop;")
                continue
            options = timers + (" passive;" if name == "they-wait" else "")
            if name in TYPES:
                options += f" authentication {TYPES[name]};" + "".join(
                    f' password "{each["secret"]}" {{ id {each["id"]}; }};'
                    for each in self.keys[name])
            lines += [f'interface "{name}" {{ {options} }};',
                      f'neighbor {session.ours} dev "{name}" local {session.theirs};']
        return "protocol bfd {\n%s\n}\n" % "\n".join(lines)

    def start_router(self):
        self.bird.start()

    def kill_router(self):
        self.bird.kill()

    def retime(self, tx_ms, rx_ms, multiplier):
        self.timers = (tx_ms, rx_ms, multiplier)
        self.bird.reconfigure(self.bird_config())

    def rekey(self, keys_of):
        self.keys = {kind: keys_of(kind) for kind in TYPES}
        self.bird.reconfigure(self.bird_config())

    def view(self):
        rows = {words[0]: words for line in self.bird.ask("show bfd sessions").splitlines()
                if (words := line.split())}
        return {name: {"up": row[2] == "Up", "tx_ms": round(float(row[-2]) * 1000),
                       "detection_ms": round(float(row[-1]) * 1000)}
                for name, session in self.sessions.items() if (row := rows.get(session.ours))}


@pytest.fixture(scope="module")
def rig(module_lab):
    return BirdRig(module_lab)


class TestBird(Scenarios):
    def test_keys_of_every_type_change_without_a_flap(self, rig):
        def use(*numbers):
            for kind in TYPES:
                rig.daemon.cli("set", kind, "keys=" + json.dumps([f"{kind}-{n}" for n in numbers]))

        before = rig.ours()
        assert all(before[kind]["authenticated"] for kind in TYPES)
        use(1, 2)
        rig.rekey(lambda kind: [key(kind, 2), key(kind, 1)])
        use(2, 1)
        # BIRD must have sent with the new key, and read all that we sent with the old.
        heard = rig.ours()
        rig.wait_until(lambda each: each["rx_packets"] > heard[each["name"]]["rx_packets"] + 2,
                       "more packets")
        rig.rekey(lambda kind: [key(kind, 2)])
        use(2)
        rig.outlast_detection()
        assert rig.flaps() == {name: each["flaps"] for name, each in before.items()}

    def test_a_wrong_secret_is_refused_by_both(self, rig):
        keys, flaps = rig.keys, rig.flaps()
        rig.rekey(lambda kind: [{**keys[kind][0], "secret": "wrong"}])
        try:
            rig.wait_down("control-expiry", TYPES)
            rig.wait_router_down(TYPES)
            wait_for(lambda: rig.daemon.json("stats")["drops"]["auth_bad_digest"], "the counter")
            assert rig.flaps() == {name: count + (name in TYPES) for name, count in flaps.items()}
        finally:
            rig.rekey(keys.get)


def test_del_and_exit_say_admin_down_and_tshark_has_no_complaint(rig):
    check_del_and_exit(rig)
    check_capture(rig)
