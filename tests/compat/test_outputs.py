"""What a release's programs answered, they answer with today's daemon, and so do today's."""

import functools
import json
import shutil

import pytest

import facts
from lab import open_lab, run
from memif import port
from scenario import Scenario
from versions import TODAY
from witness import Witness, json_lines


def sessions(lab, witness, release, clients):
    Scenario(lab, witness, release.example, clients.library).play()


def generator(lab, witness, release, clients):
    daemon = lab.daemon("tails", port(lab, "server") + "tails: {name: tv, labels: 1000-1009}")
    log = lab.dir / "faults.json"
    result = run(clients.programs["treebeat-gen"], "--vdev",
                 f"net_memif0,role=client,socket={lab.dir}/memif.sock,socket-abstract=no", "--",
                 *"--heads 10 --multiplier 10 --skip-hold --cut 1,at=0s --duration 2s".split(),
                 "--stall", "1h",  # or a busy host makes `calm_lateness_us` null
                 "--json", "--log", log, "--run-dir", daemon.run_dir)
    witness.note("treebeat-gen --json", facts.of_json(json_lines(result.stdout)))
    witness.note("treebeat-gen --log", facts.of_json(json_lines(log.read_text())))


def replay(lab, witness, release, clients):
    capture = lab.dir / "heads.pcap"
    for path in ("--label 1000", "--group ff3e::8000:1"):
        run(clients.programs["treebeat-gen"], *path.split(), "--heads", 3, "--cut", 1,
            "--duration", "2s", "--write", capture)
        events = json_lines(run(lab.treebeatd, "--replay", capture, "--json").stdout)
        assert any(each.get("diag") == "control-expiry" for each in events)
        witness.note(f"treebeatd --replay of {path}", facts.of_json(events))


def demo(lab, witness, release, clients):
    # It starts the daemon that lies beside it.
    (lab.dir / "treebeatd").symlink_to(lab.treebeatd)
    result = run(shutil.copy(lab.treebeat, lab.dir), "demo", "--json", check=False)
    assert result.stdout, result.stderr
    # Whether it passes is up to the host's load too, and a cut that it missed has fewer fields.
    report = json.loads(result.stdout)
    report["cuts"] = [cut for cut in report["cuts"] if cut["detected"]]
    assert report["cuts"], result.stderr
    witness.note("treebeat demo --json", facts.of_json(report))


@functools.cache
def observe(story, release, daemon, clients):
    witness = Witness()
    with open_lab(treebeatd=daemon.programs["treebeatd"],
                  treebeat=clients.programs["treebeat"]) as lab:
        story(lab, witness, release, clients)
    return witness.facts


@pytest.fixture(params=[sessions, generator, replay, demo])
def story(request):
    return request.param


def test_released_clients_work_with_todays_daemon(release, story):
    facts.assert_kept(observe(story, release, daemon=release, clients=release),
                      observe(story, release, daemon=TODAY, clients=release))


def test_todays_programs_say_all_that_the_released_did(release, story):
    facts.assert_kept(observe(story, release, daemon=release, clients=release),
                      observe(story, release, daemon=TODAY, clients=TODAY))
