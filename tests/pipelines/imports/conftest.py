import pytest

from tests.support.cloud_exports import Watched


@pytest.fixture
def watched(project):
    return Watched(project)
