"""`treebeat doctor --loop`, on a sound cable and on faulty ones."""

import json
import os
import signal

import pytest

from lab import TREEBEAT, run, wait_for
from routers import Cuts


def loop(lab, host, *words):
    """The exit status, and each check's finding as "status: message"."""
    result = run(*(host.prefix if host else []), TREEBEAT, "doctor", "--json", "--loop", *words,
                 check=False, env={**os.environ, "TMPDIR": str(lab.dir)})
    assert not list(lab.dir.glob("treebeat-loop-*"))
    print(result.stdout, result.stderr)
    return result.returncode, {each["check"]: f"{each['status']}: {each['message']}"
                               for each in json.loads(result.stdout)}


def test_a_sound_cable_passes(lab):
    host = lab.host("us")
    lab.link(host, "eth1", host, "eth2")
    status, found = loop(lab, host, "eth1", "eth2")
    assert status == 0
    assert found["receiver"].startswith("ok: eth2, driver net_af_packet, profile af_packet")
    assert {check: found[check].split(":")[0] for check in list(found)[3:]} == {
        "cable": "ok", "vlan": "ok", "multicast": "ok", "spreading": "warn", "timestamps": "warn",
        "overflow": "ok"}


def test_each_fault_is_named(lab):
    host, switch = lab.host("us"), lab.host("switch")
    switch.ip("link add br0 type bridge mcast_snooping 0", "link set br0 up")
    for name in ("eth1", "eth2"):
        lab.link(switch, name, host, name)
        switch.ip(f"link set {name} master br0")
    cuts = Cuts(switch)
    # The last two are labels 1024 to 1039, and the flood's.
    for match in ("vlan id 11", "ether daddr 33:33:00:00:00:01", "ether type 0x8848",
                  "ether type 0x8847 @nh,0,16 64", "ether type 0x8847 @nh,0,16 >= 256"):
        cuts.drop(match)
    status, found = loop(lab, host, "eth1", "eth2", "--timeout", "2s")
    assert status == 1
    assert found["vlan"] == "fail: did not arrive: VLAN 11; arrived: VLAN 34 in 802.1ad VLAN 12"
    assert found["multicast"] == ("fail: did not arrive: IPv6 multicast, upstream-assigned labels; "
                                  "arrived: IPv4 multicast, MPLS multicast")
    assert found["spreading"] == "fail: only 240 of 256 labels arrived"
    assert found["overflow"].startswith("fail: ") and "did not notice" in found["overflow"]


@pytest.mark.parametrize("far_end, words", [("up", "both links are up, but"),
                                            ("down", "the link is down at the receiver")])
def test_a_cable_to_nowhere_fails(lab, far_end, words):
    host, nowhere = lab.host("us"), lab.host("nowhere")
    for name in ("eth1", "eth2"):
        lab.link(host, name, nowhere, name)
    nowhere.ip(f"link set eth2 {far_end}")
    status, found = loop(lab, host, "eth1", "eth2", "--timeout", "500ms")
    assert status == 1 and list(found)[-1] == "cable"
    assert found["cable"].startswith(f"fail: {words}")


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="needs two CPUs")
def test_spreading_is_seen_and_a_secret_is_not_printed(lab):
    memif = f"net_memif0,socket={lab.dir}/memif,queues=2,secret=hush,role="
    status, found = loop(lab, None, memif + "client", memif + "server")
    assert status == 0 and "hush" not in str(found)
    assert found["spreading"].startswith("ok: 256 labels arrived on 2 of 2 queues")
    assert found["overflow"].startswith("warn: none could be caused")


def test_a_bad_device_is_explained(lab):
    host = lab.host("us")
    result = host.run(TREEBEAT, "doctor", "--loop", "eth1", 'b"}]', check=False)
    assert result.returncode == 1 and "fail  daemons" in result.stdout
    assert 'b"}]' in result.stderr or 'b\\"}]' in result.stderr
    for words in (["--loop", "eth1"], ["--loop", "eth1", "eth1"], ["eth1", "eth2"],
                  ["--timeout", "1s"]):
        assert host.run(TREEBEAT, "doctor", *words, check=False).returncode == 2


def test_an_interrupt_during_a_stall_leaves_nothing_behind(lab):
    host = lab.host("us")
    lab.link(host, "eth1", host, "eth2")
    doctor = lab.spawn([TREEBEAT, "doctor", "--loop", "eth1", "eth2"], lab.dir / "doctor.log", host,
                       env={**os.environ, "TMPDIR": str(lab.dir)})
    wait_for(lambda: "T" in run("ps", "-o", "state=", "--ppid", doctor.pid, check=False).stdout,
             "the stall")
    doctor.send_signal(signal.SIGINT)
    assert doctor.wait(20) == 1
    assert not run("ip", "netns", "pids", host.name).stdout
    assert not list(lab.dir.glob("treebeat-loop-*"))
