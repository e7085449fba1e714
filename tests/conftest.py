import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def single_threaded_blas():
    # The matrices are small, and threads only slow them down.
    with threadpool_limits(1):
        yield
