"""Today's programs and those of each release, where scripts/test-compat has built them."""

import re

from lab import BUILD, ROOT


class Version:
    def __init__(self, name, source, build):
        self.name, self.source = name, source
        self.programs = {each: build / "app" / each / each
                         for each in ("treebeatd", "treebeat", "treebeat-gen")}
        self.header = source / "lib/client/treebeat.h"
        self.library = build / "lib/client/libtreebeat.so"
        self.example = build / "lib/client/example"


def released(commit):
    source = ROOT / "build-released" / commit
    assert (source / "build").is_dir(), f"{commit} is not built: run scripts/test-compat"
    return Version(commit[:7], source, source / "build")


TODAY = Version("today", ROOT, BUILD)
RELEASES = [released(commit) for commit in
            re.sub("#.*", "", (ROOT / "tests/compat/releases.txt").read_text()).split()]
assert RELEASES, "releases.txt names no commit"
