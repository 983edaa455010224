"""FRR's BGP runs through treebeat's taps, and its bfdd hands the sessions to treebeat.

The far router runs BFD by itself. The kernel may lack VLAN devices, so a second treebeat without
any session stands in for one there.
"""

import struct
import time
from socket import AF_INET6, AF_UNIX, create_server, inet_pton

import pytest

from lab import tshark, wait_for
from routers import Cuts, Frr, keep_the_kernel_off

# Our address, theirs, our interface and theirs.
NEIGHBORS = [("192.0.2.1", "192.0.2.2", "tap0", "eth0"),
             ("2001:db8::1", "2001:db8::2", "tap0", "eth0"),
             ("198.51.100.1", "198.51.100.2", "tap11", "vlan11")]

OURS = """
ports:
  - {name: plain, device: eth0, tap: tap0, addresses: [192.0.2.1/24, "2001:db8::1/64"]}
  - {name: tagged, device: eth0, vlan: 11, tap: tap11, addresses: 198.51.100.1/24}
frr: {connect: "%s"}
"""
VLAN_DEVICE = "ports: [{name: tagged, device: eth1, vlan: 11, tap: vlan11}]"
PROFILE = """bfd
profile fast
transmit-interval 100
receive-interval 100
detect-multiplier 20
exit
"""


def bgp(number, neighbors):
    """A restarted bfdd tells bgpd "Down" before it asks us. With graceful restart and the check
    of the C bit, bgpd knows that one from a Down of a session that was Up."""
    options = ["remote-as external", "timers connect 1", "timers 60 180", "bfd profile fast",
               "bfd check-control-plane-failure"]
    return "\n".join([
        f"router bgp {number}", f"bgp router-id 10.0.0.{number}", "bgp graceful-restart",
        *(f"neighbor {address} {option}" for address in neighbors for option in options), ""])


class Rig:
    def __init__(self, lab):
        self.lab, self.host, self.far = lab, lab.host("us"), lab.host("far")
        self.switch = lab.bridge(us=self.host, far=self.far)
        lab.link(self.switch, "trunk", self.far, "eth1")
        self.switch.ip("link set trunk master br0")
        self.cuts = Cuts(self.switch)
        keep_the_kernel_off(self.host, "eth0")
        keep_the_kernel_off(self.far, "eth1")
        self.finish_capture = lab.capture(self.switch, "us")

        socket = Frr.directory(lab, "frr") / "dplane.sock"
        self.daemon = lab.daemon("treebeat", OURS % socket, self.host)
        lab.daemon("vlan", VLAN_DEVICE, self.far)
        for ours, theirs, our_interface, their_interface in NEIGHBORS:
            rest = "/64 nodad" if ":" in ours else "/24"
            self.host.ip(f"address add {ours}{rest} dev {our_interface}")
            self.far.ip(f"address add {theirs}{rest} dev {their_interface}")
        self.frr = Frr(lab, "frr", self.host, {"bfdd": ["--dplaneaddr", f"unix:{socket}"]},
                       bfdd=PROFILE, bgpd=bgp(1, [each[1] for each in NEIGHBORS]))
        self.far_frr = Frr(lab, "far", self.far, bfdd=PROFILE,
                           bgpd=bgp(2, [each[0] for each in NEIGHBORS]))

    def neighbors(self, frr=None):
        return list((frr or self.frr).json("bgpd", "show bgp neighbors").values())

    def drops(self, frr=None):
        return [each["connectionsDropped"] for each in self.neighbors(frr)]

    def wait_up(self):
        self.daemon.wait_sessions(3, state="up", remote_tx_us=100_000, tx_interval_us=100_000)
        for frr in (self.frr, self.far_frr):
            wait_for(lambda: [(each["bgpState"], each["peerBfdInfo"]["status"])
                              for each in self.neighbors(frr)] == [("Established", "Up")] * 3,
                     f"BGP and its BFD at {frr.name}")
        wait_for(lambda: [each["status"] for each in self.frr.bfd_peers().values()] == ["up"] * 3,
                 "bfdd")


@pytest.fixture(scope="module")
def shared_rig(module_lab):
    return Rig(module_lab)


@pytest.fixture
def rig(shared_rig):
    shared_rig.wait_up()
    yield shared_rig
    shared_rig.cuts.mend()


def test_bgp_runs_through_the_taps_with_its_bfd_in_treebeat(rig):
    sessions = {each["peer"]: each for each in rig.daemon.sessions()}
    assert {each["name"]: each["port"] for each in sessions.values()} == {
        "frr:192.0.2.2": "plain", "frr:2001:db8::2": "plain", "frr:198.51.100.2": "tagged"}
    for address, peer in rig.frr.bfd_peers().items():
        assert peer["remote-id"] == sessions[address]["remote_discriminator"]
        assert (peer["remote-transmit-interval"], peer["remote-detect-multiplier"]) == (100, 20)
    counters = rig.frr.bfd_peers("counters")
    for after in rig.daemon.sessions():
        before, told = sessions[after["peer"]], counters[after["peer"]]
        assert 0 < before["rx_packets"] <= told["control-packet-input"] <= after["rx_packets"]
        assert 0 < before["tx_packets"] <= told["control-packet-output"] <= after["tx_packets"]

    frames = tshark(rig.finish_capture(), "!icmp && !icmpv6 && (bfd || bgp)", "vlan.id", "ip.src",
                    "ipv6.src", "bfd.version")
    assert {(each["vlan.id"], each["ip.src"] + each["ipv6.src"], each["bfd.version"])
            for each in frames} == {("11" if row[2] == "tap11" else "", source, bfd)
                                    for row in NEIGHBORS for source in row[:2] for bfd in ("", "1")}


def test_bgp_sees_nothing_of_three_restarts(rig):
    def view():
        downs = [{peer: each["session-down"] for peer, each in frr.bfd_peers("counters").items()}
                 for frr in (rig.frr, rig.far_frr)]
        return (downs, rig.drops(), rig.drops(rig.far_frr),
                rig.host.run("cat", "/sys/class/net/tap0/carrier_changes").stdout,
                rig.host.run("ip", "-4", "-brief", "address").stdout,
                {each["name"]: (each["local_discriminator"], each["flaps"])
                 for each in rig.daemon.sessions()})

    before = view()
    for _ in range(3):
        assert rig.daemon.json("restart")["kept"] == 3
    rig.wait_up()
    assert view() == before


def test_a_cut_takes_bgp_down_long_before_its_hold_time(rig):
    rig.cuts.drop("meta length > 0")
    wait_for(lambda: all(each["bgpState"] != "Established" for each in rig.neighbors()),
             "BGP to go down", timeout=15)
    assert {each["lastErrorCodeSubcode"] for each in rig.neighbors()} == {"060A"}  # BFD Down


def test_admin_down_at_the_far_end_leaves_bgp_up(rig):
    drops = rig.drops()
    rig.far_frr.configure("bfdd", "bfd\nprofile fast\nshutdown")
    try:
        rig.daemon.wait_sessions(3, remote_state="admin-down")
        wait_for(lambda: all(each["peerBfdInfo"]["status"] == "Down" for each in rig.neighbors()),
                 "bgpd to hear of it")
        assert rig.drops() == drops
    finally:
        rig.far_frr.configure("bfdd", "bfd\nprofile fast\nno shutdown")


@pytest.mark.parametrize("how", [Frr.kill, Frr.stop], ids=["killed", "stopped"])
def test_a_restart_of_bfdd_causes_no_flap(rig, how):
    def wire():
        return {each["name"]: (each["local_discriminator"], each["flaps"])
                for each in rig.daemon.sessions(state="up")}

    before, drops = wire(), rig.drops() + rig.drops(rig.far_frr)
    ids = {each["id"] for each in rig.frr.bfd_peers().values()}
    how(rig.frr, "bfdd")
    wait_for(lambda: any(each["alarm"] == "frr-link"
                         for each in rig.daemon.json("stats")["alarms"]), "the alarm")
    time.sleep(1)  # started twice within a second, bfdd can draw the same ids again
    rig.frr.start("bfdd")
    rig.wait_up()
    assert ids.isdisjoint(each["id"] for each in rig.frr.bfd_peers().values())
    assert wire() == before
    assert rig.drops() + rig.drops(rig.far_frr) == drops


def test_the_taps_outlive_a_killed_daemon_so_bfdd_sees_the_failure(rig):
    def addresses():
        return rig.host.run("ip", "-o", "address", "show", "scope", "global").stdout

    before = addresses()
    rig.daemon.process.kill()
    rig.daemon.process.wait()
    try:
        assert addresses() == before
        assert " user root" in rig.host.run("ip", "-d", "link", "show", "tap0").stdout
        wait_for(lambda: all(each["status"] == "down" for each in rig.frr.bfd_peers().values()),
                 "bfdd to say Down")
    finally:
        rig.daemon.start()
    rig.wait_up()


def test_a_clean_exit_removes_only_the_taps_that_the_daemon_made(lab):
    host = lab.host("us")
    lab.link(host, "eth0", lab.host("far"), "eth0")
    host.ip("tuntap add tap11 mode tap")
    lab.daemon("treebeat", OURS % (lab.dir / "nobody.sock"), host).stop()
    links = host.run("ip", "-o", "link").stdout
    assert "tap11:" in links and "tap0:" not in links


def test_a_link_local_session_without_its_interface_is_placed_by_the_taps_address(lab):
    """bfdd 10 leaves the interface out of each session that is older than the link."""
    host = lab.host("us")
    lab.link(host, "eth0", lab.host("far"), "eth0")
    socket = Frr.directory(lab, "frr") / "dplane.sock"
    host.ip("tuntap add tap11 mode tap", "address add fe80::11/64 dev tap11 nodad")
    daemon = lab.daemon("treebeat", OURS % socket, host)
    ipv6, intervals_us = 16, [100_000] * 4
    add = struct.pack("!BxHHH I16s16s I4I4x BB2x 68x", 1, 2, 0, 140, ipv6,
                      *(inet_pton(AF_INET6, each) for each in ("fe80::11", "fe80::2")),
                      7, *intervals_us, 255, 3)
    with create_server(str(socket), family=AF_UNIX) as server:
        server.settimeout(30)
        bfdd = server.accept()[0]
    with bfdd:
        bfdd.sendall(add)
        assert daemon.wait_sessions()[0]["port"] == "tagged"


def test_many_sessions_all_arrive_and_their_counters_can_be_listed(lab):
    """Left to itself, bfdd 8 sends 58, and drops the link at the 103rd counter."""
    host, count = lab.host("us"), 150
    lab.link(host, "eth0", lab.host("far"), "eth0")
    peers = "".join(f"peer 192.0.2.{2 + i}\nexit\n" for i in range(count))
    frr = Frr(lab, "frr", host, {"bfdd": ["--dplaneaddr", "ipv4:127.0.0.1"]}, bfdd="bfd\n" + peers)
    daemon = lab.daemon("treebeat", "ports: [{name: core0, device: eth0, addresses: 192.0.2.1/24}]"
                        '\nfrr: {connect: "127.0.0.1:50700"}', host)
    daemon.wait_sessions(count)

    # These go out on the first link, which then has more than 103.
    frr.configure("bfdd", "bfd\n" + "".join(f"peer 192.0.2.{200 + i}\nexit\n" for i in range(50)))
    daemon.wait_sessions(count + 50)
    assert len(frr.bfd_peers("counters")) == count + 50
    frr.configure("bfdd", "bfd\nno peer 192.0.2.2")
    daemon.wait_sessions(count + 49)
    assert "lost a link" not in daemon.log.read_text()
