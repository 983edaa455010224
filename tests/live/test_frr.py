"""Point-to-point BFD against FRR's own bfdd, which is also the judge of the Echo function."""

import pytest

from interop import MULTIPLIER, OUR_MAC, SESSIONS, Rig, Scenarios, check_capture, check_del_and_exit
from lab import tshark, wait_for
from routers import Frr

ECHOING = ["v4", "v6"]


class FrrRig(Rig):
    def __init__(self, lab):
        super().__init__(lab, SESSIONS)
        self.frr = Frr(lab, "frr", self.far)
        (self.frr.dir / "bfdd.conf").write_text("debug bfd zebra\n")
        self.start_router()

    def peers(self, lines, names=None):
        text = "bfd\n"
        for name in names or self.sessions:
            session = self.sessions[name]
            where = "multihop" if session.multihop else f"interface {name}"
            text += "\n".join([f"peer {session.ours} {where} local-address {session.theirs}",
                               *lines, *["passive-mode"] * (name == "they-wait"), "exit\n"])
        return text

    def timers(self, tx_ms, rx_ms, multiplier):
        return self.peers([f"transmit-interval {tx_ms}", f"receive-interval {rx_ms}",
                           f"detect-multiplier {multiplier}"])

    def start_router(self):
        """A passive peer that bfdd 8.4.4 is given before it knows the interface never answers."""
        log = self.frr.log("bfdd")
        start = log.stat().st_size if log.exists() else 0
        self.frr.start("bfdd")
        wait_for(lambda: all(f"add interface {name} ".encode() in log.read_bytes()[start:]
                             for name, each in self.sessions.items() if not each.multihop),
                 "bfdd to learn the interfaces")
        self.retime(100, 100, MULTIPLIER)

    def kill_router(self):
        self.frr.kill("bfdd")

    def retime(self, tx_ms, rx_ms, multiplier):
        self.frr.configure("bfdd", self.timers(tx_ms, rx_ms, multiplier))

    def by_name(self, what=""):
        peers = self.frr.bfd_peers(what)
        return {name: peers[session.ours] for name, session in self.sessions.items()}

    def view(self):
        return {name: {
            **peer, "up": peer["status"] == "up",
            "tx_ms": max(peer["transmit-interval"], peer["remote-receive-interval"]),
            "detection_ms": peer["remote-detect-multiplier"]
            * max(peer["receive-interval"], peer["remote-transmit-interval"]),
        } for name, peer in self.by_name().items()}


@pytest.fixture(scope="module")
def rig(module_lab):
    return FrrRig(module_lab)


class TestFrr(Scenarios):
    def test_our_echo_comes_back_and_its_loss_is_echo_failed(self, rig):
        flaps = rig.flaps()
        finish_capture = rig.lab.capture(rig.switch, "us")
        try:
            for name in ECHOING:
                rig.daemon.cli("set", name, "echo-interval=100ms",
                               "echo-source=" + rig.sessions["far" + name[1]].ours)
            rig.wait_until(lambda each: each["echo_interval_us"] == 100_000, "Echo", names=ECHOING)
            rig.outlast_detection(["link-local"])
            assert rig.flaps() == flaps
            capture = finish_capture()

            rig.cuts.drop("udp dport 3785")
            # Control packets still pass, so the sessions are Up again within moments.
            rig.wait_until(lambda each: each["last_down_diag"] == "echo-failed", "echo-failed",
                           names=ECHOING)
            assert rig.flaps()["link-local"] == flaps["link-local"]
        finally:
            for name in ECHOING:
                rig.daemon.cli("set", name, "echo-interval=", "echo-source=")

        echoes = tshark(capture, "udp.dstport == 3785 && !icmp && !icmpv6", "eth.src", "ip.dst",
                        "ipv6.dst", "ip.ttl", "ipv6.hlim", "udp.checksum.status")
        assert {(each["eth.src"] == OUR_MAC, each["ip.dst"] + each["ipv6.dst"],
                 each["ip.ttl"] + each["ipv6.hlim"], each["udp.checksum.status"])
                for each in echoes} == {(ours, rig.sessions[name].ours, "255" if ours else "254",
                                         "1") for name in ECHOING for ours in (True, False)}
        assert not tshark(capture, "icmp.type == 5 || icmpv6.type == 137", "frame.number")

    def test_we_loop_the_echo_of_frr_and_its_loss_is_echo_failed(self, rig):
        flaps, seen = rig.flaps(), len(rig.daemon.events())
        try:
            for name in ECHOING:
                rig.daemon.cli("set", name, "echo-rx-interval=100ms")
            rig.frr.configure("bfdd", rig.peers(["echo-mode"], ECHOING))
            rig.wait_until(lambda each: each["echo-packet-input"] > MULTIPLIER, "looped Echo",
                           lambda: rig.by_name("counters"), ECHOING)
            assert rig.flaps() == flaps

            rig.cuts.drop("udp dport 3785")
            wait_for(lambda: {each["name"] for each in rig.daemon.events()[seen:]
                              if each["remote_diag"] == "echo-failed"} == set(ECHOING),
                     "FRR to report echo-failed")
        finally:
            rig.frr.configure("bfdd", rig.peers(["no echo-mode"], ECHOING))
            for name in ECHOING:
                rig.daemon.cli("set", name, "echo-rx-interval=off")


def test_del_and_exit_say_admin_down_and_tshark_has_no_complaint(rig):
    check_del_and_exit(rig)
    check_capture(rig)
