"""An unnumbered jumbo link to BIRD, whose Linux interface changes under the daemon."""

import json

import pytest

from lab import wait_for
from routers import Bird, keep_the_kernel_off

OURS = """
ports:
  - {name: p, device: eth0, tap: tap0, addresses: [198.51.100.1/32, "2001:db8:a::1/128"]}
peers:
  - {name: v4, address: 203.0.113.1, interval: 100ms, multiplier: 20}
  - {name: v6, address: "2001:db8:b::1", interval: 100ms, multiplier: 20}
"""
THEIRS = """protocol bfd {
interface "*" { interval 100 ms; multiplier 20; };
neighbor 198.51.100.1 dev "eth0" local 203.0.113.1;
neighbor 2001:db8:a::1 dev "eth0" local 2001:db8:b::1;
}
"""


class Rig:
    def __init__(self, lab):
        self.lab, self.host, self.far = lab, lab.host("us"), lab.host("far")
        self.far.ip("link add eth0 mtu 9216 up type bridge",
                    "address add 203.0.113.1 peer 198.51.100.1 dev eth0",
                    "address add 2001:db8:b::1 peer 2001:db8:a::1 dev eth0 nodad")
        self.plug()
        self.daemon = lab.daemon("treebeat", OURS, self.host)
        self.host.ip("link set tap0 mtu 9216", "address add 198.51.100.1 peer 203.0.113.1 dev tap0",
                     "address add 2001:db8:a::1 peer 2001:db8:b::1 dev tap0 nodad")
        Bird(lab, "bird", self.far, THEIRS)

    def plug(self):
        """The far end's addresses are on a bridge, which outlives the cable."""
        self.lab.link(self.host, "eth0", self.far, "cable")
        self.host.ip("link set eth0 mtu 9216")
        keep_the_kernel_off(self.host, "eth0")
        self.far.ip("link set cable mtu 9216 master eth0")

    def mac(self, interface):
        return json.loads(self.host.run("ip", "-j", "link", "show", interface).stdout)[0]["address"]

    def wait_up(self):
        return self.daemon.wait_sessions(2, state="up", remote_tx_us=100_000)


@pytest.fixture(scope="module")
def rig(module_lab):
    return Rig(module_lab)


def test_frames_of_the_whole_mtu_pass_through_the_tap(rig):
    rig.wait_up()
    for address, size in ("198.51.100.1", 9216 - 28), ("2001:db8:a::1", 9216 - 48):
        rig.far.run("ping", "-c1", "-W20", "-Mdo", "-s", size, address)


def test_a_new_mac_address_is_taken_up_without_a_flap(rig):
    before = rig.wait_up()
    rig.host.ip("link set eth0 address 02:00:00:00:00:99")
    wait_for(lambda: rig.far.run("ip", "neighbor").stdout.count("02:00:00:00:00:99") >= 2,
             "the far end to learn it in both families")
    assert rig.mac("tap0") == "02:00:00:00:00:99"
    assert [each["flaps"] for each in rig.wait_up()] == [each["flaps"] for each in before]


def test_an_interface_that_is_made_again_is_used_again(rig):
    def alarms():
        return {each["alarm"] for each in rig.daemon.json("stats")["alarms"]}

    rig.wait_up()
    rig.host.ip("link delete eth0")
    rig.daemon.wait_sessions(2, state="down")
    wait_for(lambda: "device-lost" in alarms(), "the alarm")
    rig.plug()
    rig.wait_up()
    assert "device-lost" not in alarms()
    assert rig.daemon.json("stats")["ports"][0]["mac"] == rig.mac("eth0") == rig.mac("tap0")
