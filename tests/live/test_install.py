"""The installed programs, away from the checkout, and in the hands of an ordinary user."""

import collections
import json
import os
import pathlib
import re
import shutil
import signal
import tempfile

import pytest

import markdown_page
from lab import BUILD, ROOT, need_root, run, wait_for
from memif import pair, wait_up

NOBODY = {"user": 65534, "group": 65534, "extra_groups": []}


@pytest.fixture(scope="module")
def prefix():
    """An installation, moved from the prefix that it was built for."""
    options = json.loads((BUILD / "meson-info/intro-buildoptions.json").read_text())
    built_for = next(option["value"] for option in options if option["name"] == "prefix")
    with tempfile.TemporaryDirectory(prefix="tb-") as name:
        top = pathlib.Path(name)
        top.chmod(0o755)
        run("meson", "install", "-C", BUILD, "--no-rebuild", "--destdir", top / "stage", umask=0o22)
        (BUILD / "meson-logs/install-log.txt").unlink()  # it may be root's, in a user's build
        yield shutil.move(f"{top}/stage{built_for}", top / "moved")


def test_all_is_installed_and_nothing_leads_to_the_checkout(prefix, lab):
    for pattern in ("share/man/man1/treebeatd.1", "share/man/man5/treebeat.yaml.5",
                    "share/bash-completion/completions/treebeat", "share/doc/treebeat/alerts.yml",
                    "share/doc/treebeat/deployment.md", "lib/systemd/system/treebeatd.service"):
        assert (prefix / pattern).is_file()
    for program in "treebeatd", "treebeat", "treebeat-gen":
        assert not re.search("RPATH|RUNPATH", run("readelf", "-d", prefix / "bin" / program).stdout)
        run(prefix / "bin" / program, "--help", cwd="/")
    daemon = prefix / "bin/treebeatd"
    run(daemon, "--check", "-c", prefix / "share/doc/treebeat/examples/treebeat.example.yaml")

    file = lab.dir / "test.yaml"
    file.write_text("ports:\n" + "".join(
        f"- {{name: p{i}, device: eth{i}, profile: {profile.stem}}}\n"
        for i, profile in enumerate((ROOT / "drivers-cfg").glob("*.yaml"))))
    run(daemon, "--check", "-c", file)
    file.write_text("ports: {name: p, device: eth1, profile: absent}")
    assert f"in {prefix}/share/treebeat/" in run(daemon, "--check", "-c", file, check=False).stderr


def test_the_installed_manual_leads_nowhere_else(prefix):
    manual = prefix / "share/doc/treebeat"
    pages = list(manual.rglob("*.md"))
    assert len(pages) > 15
    assert [link for page in pages for link in markdown_page.dead_links(page, prefix)] == []

    named = {path for page in pages + list(prefix.glob("share/man/*/*"))
             for path in re.findall(r"/usr/((?:share|include)/[\w/.-]*\w)", page.read_text())}
    assert named and [path for path in named if not (prefix / path).exists()] == []


@pytest.mark.skipif(not shutil.which("groff"), reason="needs groff-base")
def test_the_man_page_says_all_that_the_configuration_page_does(prefix):
    def words(text):
        return collections.Counter(re.findall(r"\w+(?:[-.]\w+)*", text.lower()))

    shown = run("groff", "-man", "-ww", "-Tutf8", "-P-cbou", "-rLL=2000n",
                prefix / "share/man/man5/treebeat.yaml.5")
    assert shown.stderr == "" and not re.search(r"`|\*\*|\]\(|\|-", shown.stdout)
    page = (prefix / "share/doc/treebeat/configuration.md").read_text()
    markup = r"^# .*|^```\w*|\]\([^)]*\)|^\|.*\n\|-.*"  # the title, and tables' headings too
    assert not words(re.sub(markup, " ", page, flags=re.M)) - words(shown.stdout)


def start(lab):
    tails, heads = pair(lab, "tails: {name: tv, labels: 1000-1001}",
                        "heads: {name: radio, labels: 1000-1001, interval: 100ms, multiplier: 10}")
    wait_up(tails, 2)
    return tails, heads


def spawn_example(prefix, lab, source, run_dir):
    """Builds a program with the installed library, and returns the file that it prints to."""
    description, = prefix.rglob("treebeat.pc")
    flags = run("pkg-config", f"--define-variable=prefix={prefix}", "--cflags", "--libs",
                description).stdout.split()
    program, output = lab.dir / source.stem, lab.dir / f"{source.stem}.log"
    run("cc", "-std=c11", "-Wall", "-Wextra", "-Werror", "-o", program, source, *flags)
    lab.spawn([program, run_dir], output,
              env={"LD_LIBRARY_PATH": str(description.parents[1]), "TREEBEAT_RUN_DIR": run_dir})
    return output


def test_the_example_builds_with_the_installed_library(prefix, lab):
    tails, heads = start(lab)
    output = spawn_example(prefix, lab, prefix / "share/doc/treebeat/examples/example.c",
                           tails.run_dir)
    heads.cli("set", "radio", "muted=1001")
    wait_for(lambda: re.search("label 1001 .*down", output.read_text()), "the example's line")
    assert "label 1000" not in output.read_text()


def test_both_examples_name_sessions_with_and_without_a_label(prefix, lab):
    manual = prefix / "share/doc/treebeat"
    blocks = markdown_page.blocks(manual / "library.md")
    program, printed = (next(block.text for block in blocks if block.language == language)
                        for language in ("c", "text"))
    (lab.dir / "down.c").write_text(program)
    timers = "interval: 100ms, multiplier: 10"
    near, far = pair(lab, f"""
tails: [{{name: tv, labels: 1001}}, {{name: feed, groups: 232.1.1.1}}]
peers: {{name: r1, address: 192.0.2.1, {timers}}}""", f"""
heads: [{{name: tv, labels: 1001, {timers}}}, {{name: feed, groups: 232.1.1.1, {timers}}}]
peers: {{name: r2, address: 192.0.2.2, {timers}}}""")
    wait_up(near, 3)
    outputs = [spawn_example(prefix, lab, source, near.run_dir)
               for source in (lab.dir / "down.c", manual / "examples/example.c")]

    far.process.send_signal(signal.SIGSTOP)  # silent, while its link stays up
    for line in printed.splitlines():
        pattern = ": (up -> )?".join(map(re.escape, line.split(": ")))
        wait_for(lambda: all(re.search(pattern, each.read_text()) for each in outputs), line)


def test_another_user_can_look_but_not_command(prefix, lab):
    need_root()
    tails, _ = start(lab)

    def as_nobody(*words, **options):
        return run(prefix / "bin/treebeat", "--run-dir", tails.run_dir, *words, **NOBODY, **options)

    assert [each["state"] for each in json.loads(as_nobody("show", "--json").stdout)] == ["up"] * 2
    assert "label 1001" in as_nobody("watch", "--snapshot", "--count", "2").stdout
    refused = as_nobody("del", "tv", check=False)
    assert refused.returncode == 1 and "root" in refused.stderr
    (tails.run_dir / "control.sock").chmod(0o666)  # the daemon also checks who is calling
    assert as_nobody("del", "tv", check=False).returncode == 1
    assert len(tails.sessions(state="up")) == 2


def test_the_demo_runs_as_an_ordinary_user_and_cleans_up(prefix, lab):
    scratch = lab.dir / "tmp"
    scratch.mkdir()
    scratch.chmod(0o777)
    demo = run(prefix / "bin/treebeat", "demo", cwd="/", env={"TMPDIR": str(scratch)},
               **(NOBODY if os.geteuid() == 0 else {}))
    print(demo.stdout)
    assert "10,000" in demo.stdout and not list(scratch.iterdir())
    link = re.findall(r"Cutting link (\S+):", demo.stdout)[-1]
    assert demo.stdout.endswith(f": via {link} (10 of 10)\n")
