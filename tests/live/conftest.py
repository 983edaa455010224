"""Fixtures for the tests that run real processes."""

import pathlib
import shutil
import tempfile

import pytest

from lab import Lab


@pytest.fixture
def lab():
    # Short, since socket paths go below it; and open, since FRR drops its privileges.
    directory = pathlib.Path(tempfile.mkdtemp(prefix="tb-"))
    directory.chmod(0o755)
    made = Lab(directory)
    yield made
    made.close()
    for log in sorted(directory.glob("*.log")):  # pytest shows these if the test failed
        print(f"--- {log.name}", *log.read_text(errors="replace").splitlines()[-30:], sep="\n")
    shutil.rmtree(directory)
