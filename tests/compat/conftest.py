"""Every test runs once for each release."""

import pytest

from versions import RELEASES


@pytest.fixture(scope="session", params=RELEASES, ids=lambda version: version.name)
def release(request):
    return request.param
