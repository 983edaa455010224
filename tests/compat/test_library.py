"""Today's libtreebeat and its header can stand in for a release's."""

import re
import shutil
from xml.etree import ElementTree

import facts
from lab import run
from versions import TODAY


def read_abi(version, directory):
    public = directory / version.name  # every header in this folder counts as public
    public.mkdir()
    shutil.copy(version.header, public)
    abi = ElementTree.fromstring(
        run("abidw", "--headers-dir", public, "--drop-private-types", version.library).stdout)
    assert abi.find(".//class-decl[@name='tb_event_info']/data-member") is not None, \
        f"{version.library} has no debug information, without which only names are compared"
    return abi


def offset_of(member):
    return int(member.get("layout-offset-in-bits"))


def reserved_bits(abi):
    """By structure, the range of its member `reserved`."""
    ranges = {}
    for struct in abi.iter("class-decl"):
        members = struct.findall("data-member")
        ends = [*map(offset_of, members[1:]), int(struct.get("size-in-bits", 0))]
        for member, end in zip(members, ends):
            if member.find("var-decl").get("name") == "reserved":
                ranges[struct.get("name")] = range(offset_of(member), end)
    return ranges


def write_without(abi, ranges, path):
    for struct in abi.iter("class-decl"):
        for member in struct.findall("data-member"):
            if offset_of(member) in ranges.get(struct.get("name"), ()):
                struct.remove(member)
    path.write_bytes(ElementTree.tostring(abi))
    return path


def test_abidiff_finds_no_break(release, tmp_path):
    # New members may take the reserved bytes. A suppression rule for that would hide every other
    # change to the same structure, so those bytes are left out of both descriptions instead.
    old, new = read_abi(release, tmp_path), read_abi(TODAY, tmp_path)
    ranges = reserved_bits(old)
    result = run("abidiff", "--no-default-suppression", "--no-added-syms",
                 write_without(old, ranges, tmp_path / "released.xml"),
                 write_without(new, ranges, tmp_path / "today.xml"), check=False)
    assert result.returncode == 0, result.stdout + result.stderr


def test_constants_keep_their_values(release, tmp_path):
    """They are compiled into users' programs, and no function's type shows them to abidiff."""
    names = sorted(set(re.findall(r"\bTB_[A-Z_]+\b", release.header.read_text())))
    source = tmp_path / "constants.c"
    source.write_text("""
        #include <stdio.h>
        #include <treebeat.h>
        static void text(const char *name, const char *value) { printf("%s %s\\n", name, value); }
        static void number(const char *name, long long value) { printf("%s %lld\\n", name, value); }
        #define SHOW(name) _Generic(name, char *: text, default: number)(#name, name);
        int main(void) {""" + "".join(f"SHOW({name})\n" for name in names) + "}")

    def constants(version):
        run("cc", "-I", version.header.parent, source, "-o", tmp_path / "constants")
        return dict(line.split(" ", 1) for line in run(tmp_path / "constants").stdout.splitlines())

    facts.assert_kept(constants(release), constants(TODAY))


def test_the_released_example_builds_with_todays_header(release, tmp_path):
    run("cc", "-Wall", "-Werror", "-I", TODAY.header.parent, release.header.with_name("example.c"),
        TODAY.library, "-o", tmp_path / "example")
