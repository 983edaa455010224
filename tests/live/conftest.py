"""Fixtures for the tests that run real processes."""

import pathlib
import shutil
import tempfile

import pytest

from lab import Lab

pytest.register_assert_rewrite("interop")


def open_lab():
    # Short, since socket paths go below it; and open, since FRR drops its privileges.
    directory = pathlib.Path(tempfile.mkdtemp(prefix="tb-"))
    directory.chmod(0o755)
    made = Lab(directory)
    yield made
    made.close()
    for log in sorted(directory.glob("*.log")):  # pytest shows these if the test failed
        print(f"--- {log.name}", *log.read_text(errors="replace").splitlines()[-30:], sep="\n")
    shutil.rmtree(directory)


@pytest.fixture
def lab():
    yield from open_lab()


@pytest.fixture(scope="module")
def module_lab():
    """For a topology that the tests of one file share."""
    yield from open_lab()
