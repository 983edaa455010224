"""What treebeat must do with any router. test_bird.py and test_frr.py each run all of it.

    treebeat -- switch ==== router      a link and a subnet for each single-hop session
                  \\-- gateway --/       the multihop sessions
"""

import dataclasses
import json

import pytest

from lab import tshark, wait_for
from routers import Cuts

# Long enough for a loaded machine to stall a router without a flap.
MULTIPLIER = 15
OUR_MAC = "02:00:00:00:00:01"


@dataclasses.dataclass
class Session:
    name: str  # also of the router's interface, for a single hop
    ours: str
    theirs: str
    settings: dict = dataclasses.field(default_factory=dict)  # treebeat's
    multihop: bool = False

    def on_link(self, address):
        return f"{address}/{64 if ':' in address else 24}"


def ipv4(name, subnet, **settings):
    return Session(name, f"198.18.{subnet}.1", f"198.18.{subnet}.2", settings)


SESSIONS = [
    ipv4("v4", 1),
    Session("v6", "2001:db8:1::1", "2001:db8:1::2"),
    Session("link-local", "fe80::1", "fe80::2"),
    ipv4("we-wait", 2, passive=True),
    ipv4("they-wait", 3),
    Session("far4", "198.51.100.1", "203.0.113.2", {"min-ttl": 63}, multihop=True),
    Session("far4b", "198.51.100.3", "203.0.113.2", {"min-ttl": 63}, multihop=True),
    Session("far6", "2001:db8:100::1", "2001:db8:113::2", {"min-ttl": 63}, multihop=True),
]


class Rig:
    """The topology. A subclass has the router: start_router, kill_router, retime and view."""

    def __init__(self, lab, sessions, keys=()):
        self.lab, self.sessions = lab, {each.name: each for each in sessions}
        self.host, self.far, gateway = (lab.host(name) for name in ("us", "router", "gateway"))
        self.switch = lab.bridge(us=self.host, gateway=gateway)
        self.cuts = Cuts(self.switch)
        self.wire(gateway)
        self.finish_capture = lab.capture(self.switch, "br0")
        self.daemon = lab.daemon("treebeat", self.config(keys), self.host)
        self.daemon.wait_sessions(len(sessions))

    def wire(self, gateway):
        for host in (self.far, gateway):
            host.run("sysctl", "-q", "net.ipv4.ip_forward=1", "net.ipv6.conf.all.forwarding=1",
                     "net.ipv4.conf.all.arp_ignore=1", "net.ipv6.conf.default.accept_dad=0",
                     "net.ipv4.conf.all.rp_filter=0", "net.ipv4.conf.default.rp_filter=0")
        self.host.ip(f"link set eth0 address {OUR_MAC}")
        for each in self.sessions.values():
            if not each.multihop:
                self.lab.link(self.switch, each.name, self.far, each.name)
                self.switch.ip(f"link set dev {each.name} master br0")
                self.far.ip(f"address add {each.on_link(each.theirs)} dev {each.name}")
        self.lab.link(gateway, "eth1", self.far, "eth1")
        gateway.ip("address add 192.0.2.254/24 dev eth0",
                   "address add 2001:db8::fe/64 dev eth0 nodad",
                   "address add 203.0.113.1/24 dev eth1", "address add 2001:db8:113::1/64 dev eth1",
                   "route add 198.51.100.0/24 via 192.0.2.1",
                   "route add 2001:db8:100::1 via 2001:db8::1")
        self.far.ip("address add 203.0.113.2/24 dev eth1",
                    "address add 2001:db8:113::2/64 dev eth1",
                    "route add 198.51.100.0/24 via 203.0.113.1",
                    "route add 2001:db8:100::1 via 2001:db8:113::1")

    def config(self, keys):
        sessions = self.sessions.values()
        addresses = [each.ours if each.multihop else each.on_link(each.ours) for each in sessions]
        return json.dumps({
            "ports": [{"name": "core0", "device": "eth0",
                       "addresses": ["192.0.2.1/24", "2001:db8::1/64", *addresses],
                       "gateways": ["192.0.2.254", "2001:db8::fe"]}],
            "keys": list(keys), "peers": [self.entry(each) for each in sessions]})

    @staticmethod
    def entry(session):
        return {"name": session.name, "address": session.theirs, "local-address": session.ours,
                "multihop": session.multihop, "interval": "100ms", "multiplier": MULTIPLIER,
                **session.settings}

    def ours(self):
        return {each["name"]: each for each in self.daemon.sessions()}

    def flaps(self):
        return {name: each["flaps"] for name, each in self.ours().items()}

    def wait_until(self, test, what, view=None, names=None):
        """Waits for `test` to hold of each session, as we see it or as `view` does."""
        failing = {}

        def holds():
            seen = (view or self.ours)()
            failing.clear()
            failing.update({name: seen.get(name) for name in names or self.sessions
                            if name not in seen or not test(seen[name])})
            return not failing

        try:
            wait_for(holds, what)
        except AssertionError:
            pytest.fail(f"timed out waiting for {what}: {failing}")

    def wait_up(self):
        """Up at both ends, with the slow start over."""
        self.wait_until(lambda each: each["state"] == each["remote_state"] == "up"
                        and each["tx_interval_us"] == each["remote_tx_us"] == 100_000, "Up")
        self.wait_until(lambda each: each["up"], "the router to be Up", self.view)

    def wait_down(self, diag, names=None):
        self.wait_until(lambda each: each["state"] != "up" and each["last_down_diag"] == diag,
                        diag, names=names)

    def wait_router_down(self, names=None):
        self.wait_until(lambda each: not each["up"], "the router to be Down", self.view, names)

    def outlast_detection(self, names=None):
        """Waits until packets have been accepted for longer than a Detection Time."""
        start = self.ours()
        self.wait_until(lambda each: each["last_rx_us"] - start[each["name"]]["last_rx_us"]
                        > each["detection_time_us"] + 200_000, "a Detection Time", names=names)


class Scenarios:
    """The tests share one rig, which each finds and leaves with every session Up."""

    @pytest.fixture(autouse=True)
    def all_up(self, rig):
        rig.wait_up()
        yield
        rig.cuts.mend()

    def test_every_kind_of_session_comes_up(self, rig):
        for name, session in rig.ours().items():
            assert session["peer"] == rig.sessions[name].theirs
            assert session["remote_multiplier"] == MULTIPLIER and session["diag"] == "none"

    def test_arp_nd_and_ping_are_answered(self, rig):
        rig.far.ip("neighbour flush all")
        for name in ("v4", "v6", "link-local", "far4", "far6"):
            session = rig.sessions[name]
            scope = "%link-local" if name == "link-local" else ""
            rig.far.run("ping", "-c1", "-w10", session.ours + scope)
            if not session.multihop:
                assert OUR_MAC in rig.far.run("ip", "neighbour", "show", session.ours).stdout

    def test_a_cut_towards_us_expires_here(self, rig):
        seen = len(rig.daemon.events())
        rig.cuts.drop("oifname us")
        rig.wait_down("control-expiry")
        rig.wait_router_down(set(rig.sessions) - {"we-wait"})
        events = wait_for(lambda: len(found := rig.daemon.events()[seen:]) >= len(rig.sessions)
                          and found, "the events")
        for event in events:
            if event["diag"] == "control-expiry":
                assert event["time_us"] - event["last_rx_us"] >= MULTIPLIER * 100_000

    def test_a_cut_towards_the_router_is_reported_by_it(self, rig):
        rig.cuts.drop("iifname us")
        rig.wait_router_down()
        # A passive router that has forgotten us may not say so.
        talkers = set(rig.sessions) - {"they-wait"}
        rig.wait_down("neighbor-down", talkers)
        rig.wait_until(lambda each: each["remote_diag"] == "control-expiry", "its diagnostic",
                       names=talkers)

    def test_a_restarted_router_is_taken_up_again(self, rig):
        before = rig.ours()
        rig.kill_router()
        rig.start_router()
        rig.wait_until(lambda each: each["flaps"] > before[each["name"]]["flaps"], "a Down")
        rig.wait_up()
        for name, session in rig.ours().items():
            assert session["remote_discriminator"] != before[name]["remote_discriminator"]
            assert session["local_discriminator"] == before[name]["local_discriminator"]

    def test_timers_change_from_either_side_without_a_flap(self, rig):
        flaps, names = rig.flaps(), ["v4", "link-local", "far6"]
        for name in names:
            rig.daemon.cli("set", name, "tx-interval=200ms", "rx-interval=150ms", "multiplier=10")
        rig.wait_until(lambda each: (each["tx_ms"], each["detection_ms"]) == (150, 2000),
                       "the router to follow", rig.view, names)
        rig.retime(tx_ms=250, rx_ms=300, multiplier=8)
        rig.wait_until(lambda each: (each["tx_interval_us"], each["detection_time_us"])
                       == (300_000, 2_000_000), "us to follow")
        rig.outlast_detection()

        rig.retime(tx_ms=100, rx_ms=100, multiplier=MULTIPLIER)
        for name in names:
            rig.daemon.cli("set", name, "interval=100ms", f"multiplier={MULTIPLIER}")
        rig.wait_up()
        assert rig.flaps() == flaps

    def test_a_changed_mac_address_is_noticed(self, rig):
        # With its neighbours pinned the router does not ask for us, so we have to ask for it.
        for number, name in enumerate(("v4", "v6")):
            rig.far.ip(f"link set dev {name} address 02:00:00:00:01:0{number}",
                       f"neighbour replace {rig.sessions[name].ours} lladdr {OUR_MAC} dev {name}")
        rig.switch.nft("""table bridge seen { counter v4 {}; counter v6 {}; chain crossing {
            type filter hook forward priority 1;
            ether daddr 02:00:00:00:01:00 udp dport 3784 counter name v4
            ether daddr 02:00:00:00:01:01 udp dport 3784 counter name v6; }; }""")
        wait_for(lambda: "packets 0 " not in rig.switch.run("nft", "list", "counters").stdout,
                 "BFD packets to the new addresses")
        rig.wait_up()

    def test_link_down_takes_sessions_down_at_once(self, rig):
        rig.switch.ip("link set us down")
        try:
            rig.wait_down("path-down")  # and so not by the detection timer
        finally:
            rig.switch.ip("link set us up")

    def test_a_packet_from_too_far_is_dropped(self, rig):
        names, flaps = ["v4", "v6", "far4"], rig.flaps()
        before = rig.daemon.json("stats")["drops"]["bad_ttl"]
        rig.far.nft("""table inet aged { chain sent { type filter hook output priority 0;
            ip daddr 198.18.1.1 udp dport 3784 ip ttl set 254
            ip6 daddr 2001:db8:1::1 udp dport 3784 ip6 hoplimit set 254
            ip daddr 198.51.100.1 udp dport 4784 ip ttl set 63; }; }""")
        try:
            rig.wait_down("control-expiry", names)
            assert rig.daemon.json("stats")["drops"]["bad_ttl"] > before
            assert rig.flaps() == {name: count + (name in names) for name, count in flaps.items()}
        finally:
            rig.far.nft("delete table inet aged")


def check_del_and_exit(rig):
    """Ends the daemon, so it comes last."""
    rig.wait_up()
    # Well inside this Detection Time, only our word can take the router Down.
    for name in rig.sessions:
        rig.daemon.cli("set", name, "multiplier=255")
    rig.wait_until(lambda each: each["detection_ms"] >= 25_500, "the multiplier", rig.view)
    rig.daemon.cli("del", "v4")
    wait_for(lambda: not rig.view()["v4"]["up"], "the router to be Down", timeout=10)
    assert sum(each["up"] for each in rig.view().values()) == len(rig.sessions) - 1
    rig.daemon.stop()
    wait_for(lambda: not any(each["up"] for each in rig.view().values()),
             "the router to be Down", timeout=10)


def check_capture(rig):
    """All that we sent in every test, down to the goodbyes."""
    capture = rig.finish_capture()
    ours = f"eth.src == {OUR_MAC}"
    # To tshark, the router's change of MAC address looks like two hosts with one IP address.
    assert not tshark(capture, f"{ours} && (_ws.malformed || (_ws.expert.severity >= warning"
                      " && !arp.duplicate-address-detected))", "_ws.expert.message")
    packets = tshark(capture, f"{ours} && bfd && !icmp && !icmpv6", "ip.src", "ipv6.src",
                     "ip.dst", "ipv6.dst", "ip.ttl", "ipv6.hlim", "ip.dsfield.dscp",
                     "ipv6.tclass.dscp", "udp.srcport", "udp.dstport", "udp.checksum.status",
                     "bfd.my_discriminator", "bfd.your_discriminator", "bfd.sta", "bfd.diag")
    ports = set()
    for session in rig.sessions.values():
        sent = [each for each in packets if (session.ours, session.theirs)
                == (each["ip.src"] + each["ipv6.src"], each["ip.dst"] + each["ipv6.dst"])]
        assert {(each["ip.ttl"] + each["ipv6.hlim"],
                 each["ip.dsfield.dscp"] + each["ipv6.tclass.dscp"], each["udp.dstport"],
                 each["udp.checksum.status"]) for each in sent} == {
            ("255", "48", "4784" if session.multihop else "3784", "1")}
        (port,) = {int(each["udp.srcport"]) for each in sent}
        assert port >= 49152 and port not in ports
        ports.add(port)
        assert (sent[-1]["bfd.sta"], sent[-1]["bfd.diag"]) == ("0x00", "0x07")
        # A passive session speaks only to a router whose discriminator it knows.
        if session.name in ("we-wait", "they-wait"):
            opens = any(int(each["bfd.your_discriminator"], 16) == 0 for each in sent)
            assert opens == (session.name == "they-wait")
