"""Fixtures for the tests that run real processes."""

import pytest

from lab import open_lab

pytest.register_assert_rewrite("interop")


@pytest.fixture
def lab():
    with open_lab() as made:
        yield made


@pytest.fixture(scope="module")
def module_lab():
    """For a topology that the tests of one file share."""
    with open_lab() as made:
        yield made
