import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_make_parametrize_id(val, argname):
    # Every worker must collect the same ids, and the bytes of an archive hold the time.
    return argname if isinstance(val, bytes) else None


@pytest.fixture(autouse=True, scope="session")
def single_threaded_blas():
    # The matrices are small, and threads only slow them down.
    with threadpool_limits(1):
        yield
