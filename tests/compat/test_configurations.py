"""The configurations and driver profiles that a release showed its users load today."""

import json
import re
import textwrap

import yaml

from lab import TREEBEATD, run

# What the manual's fragments take for granted.
PORTS = "ports: [{name: core0, device: eth1, addresses: 192.0.2.2/24, gateways: 192.0.2.1}]\n"
KEYS = "keys: [{name: lab, id: 1, type: sha1, secret: correct-horse}]\n"


def completed(text, directory):
    """A whole configuration around a fragment or a profile, whose own text stays as it is."""
    sections = yaml.safe_load(text)
    if "match" in sections:
        profile = directory / "profile.yaml"
        profile.write_text(text)
        return with_profile(str(profile))
    return text + "".join(base for section, base in (("ports", PORTS), ("keys", KEYS))
                          if section not in sections)


def with_profile(profile):
    return json.dumps({"ports": [{"name": "core0", "device": "net_memif0", "profile": profile}]})


def assert_loads(config, origin, directory):
    (directory / "config.yaml").write_text(config)
    result = run(TREEBEATD, "-c", directory / "config.yaml", "--check", check=False)
    assert result.returncode == 0, f"{origin}: {result.stderr}{config}"


def test_the_example_file_loads(release):
    [example] = release.source.glob("app/**/treebeat.example.yaml")
    run(TREEBEATD, "-c", example, "--check")


def test_profiles_load_as_a_users_copy_and_by_name(release, tmp_path):
    profiles = sorted(release.source.glob("drivers-cfg/*.yaml"))
    assert profiles
    for profile in profiles:
        assert_loads(with_profile(str(profile)), profile, tmp_path)
        assert_loads(with_profile(profile.stem), profile, tmp_path)


def test_the_yaml_of_the_manual_loads(release, tmp_path):
    pages = [release.source / "README.md", *sorted(release.source.glob("docs/**/*.md"))]
    blocks = [(page, textwrap.dedent(block)) for page in pages
              for block in re.findall(r"```yaml\n(.*?) *```", page.read_text(), re.S)]
    assert blocks
    for page, block in blocks:
        assert_loads(completed(block, tmp_path), page, tmp_path)
