"""Every command and flag in a release's --help is taken today, with the values that it took."""

import re

import pytest

from lab import run
from versions import TODAY

SUCCESS, FAILURE = 0, 1  # wrong usage is 2

# By flag, or else by the word that stands for the value in the help.
SAMPLES = {
    "N": ["16", "016"],
    "TIME": ["500ms", "1500us", "2.5S", "1min", "1h", "1e3ms", "1.0005ms"],
    "ADDRESS": ["232.1.1.1", "ff3e::1"], "ADDR": ["192.0.2.1"], "MAC": ["02:00:00:00:00:01"],
    "PERCENT": ["0.5%"], "LABEL": ["1000"],
    "NAME": ["tv"], "TEXT": ["words"], "FILE": ["file"], "DIR": ["folder"], "DEVICE": ["absent0"],
    "--type": ["tail", "head", "client", "peer", "ingress", "egress"],
    "--state": ["admin-down", "down", "init", "up"],
    "--auth": ["simple", "md5", "meticulous-md5", "sha1", "meticulous-sha1"],
    "--notify": ["brief", "periodic", "until-acked"],
    "--encapsulation": ["ipv4", "ipv6", "gach"],
    "--cut": ["1", "1,at=0s,spread=1s,for=1s"], "--flap": ["1,for=1s,every=2s,times=3"],
    "--restart": ["1,for=1s"], "--drop": ["1,packets=2"], "--burst": ["1,packets=2"],
    "--stall": ["10us"], "KEY=VALUE...": ["multiplier=5"],
}


def uses_of_flags(help_text):
    """Each flag that begins a line or follows a comma, with each sample of its value."""
    pattern = r"(?:^ +|(?<=, ))(--?[a-z][a-z-]*)(?: ([A-Z]+)\b)?"
    found = re.findall(pattern, re.sub(r"(-\w), (--\S+( [A-Z]+)?)", r"\1\3, \2", help_text), re.M)
    assert found, help_text
    for flag, value in found:
        if value:
            yield from ([flag, sample] for sample in SAMPLES.get(flag) or SAMPLES[value])
        else:
            yield [flag]


def lines_of_daemon_or_generator(program):
    # Both check each flag and value as they read it, and then do no more than print their help.
    return [[*use, "--help"] for use in uses_of_flags(run(program, "--help").stdout)]


def lines_of_client(program):
    commands = re.findall(r"^  (\w+)((?: [A-Z][A-Z=.]+)*)", run(program, "--help").stdout, re.M)
    assert commands
    for command, operands in commands:
        words = [command, *(SAMPLES[each][0] for each in operands.split())]
        for use in uses_of_flags(run(program, command, "--help").stdout):
            # The others soon end, for want of a daemon.
            lasts = command == "demo" or use == ["--wait"]
            yield ["--run-dir", "folder", *words, *use, *(["--help"] if lasts else [])]


@pytest.mark.parametrize("name, lines_of", [("treebeat", lines_of_client),
                                            ("treebeatd", lines_of_daemon_or_generator),
                                            ("treebeat-gen", lines_of_daemon_or_generator)])
def test_no_flag_is_gone(release, name, lines_of, tmp_path):
    (tmp_path / "file").write_text("tails: {name: tv, labels: 1000}")
    (tmp_path / "folder/sys").mkdir(parents=True)  # as `doctor --root` wants it
    refusals = []
    for line in lines_of(release.programs[name]):
        result = run(TODAY.programs[name], *line, check=False, cwd=tmp_path)
        if result.returncode not in (SUCCESS, FAILURE):
            refusals.append(f"{name} {' '.join(line)}: {result.stderr}")
    assert not refusals, "".join(refusals)
