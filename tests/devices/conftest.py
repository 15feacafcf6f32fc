import pytest

from tests.fake_cuda import FakeCuda


@pytest.fixture(autouse=True)
def gpu():
    with FakeCuda() as mode:
        yield mode
