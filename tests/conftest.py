"""Fixtures and settings for all tests."""

import signal

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("tests.helpers", "tests.pytest_helpers")

import xkrige as xk  # noqa: E402
from tests.helpers import CRS, meuse, points, scattered  # noqa: E402

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
# A wider search, for changes to the kernel: pytest --hypothesis-profile=thorough
settings.register_profile("thorough", settings.get_profile("seeded"), max_examples=1000)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def interruptible():
    """A shell starts its background jobs deaf to Ctrl-C, which some tests send."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def square():
    """The values 1 to 4 at the corners of a 10 m square."""
    return points([(0, 0), (10, 0), (0, 10), (10, 10)], v=[1.0, 2.0, 3.0, 4.0])


@pytest.fixture
def samples():
    """Sixty samples on a 100 m square."""
    return scattered(60)


@pytest.fixture
def grid():
    """16 rows and 20 columns of 5 m cells, among `samples`."""
    return xk.grid((0, 10, 100, 90), 5, crs=CRS)


@pytest.fixture
def few():
    """Twenty-five samples on a 100 m square, few enough for `BOTH_SOLVERS`."""
    return scattered(25)


@pytest.fixture(scope="module")
def fitted():
    """An exponential model of Meuse's log zinc, with the root of the distance as a covariate."""
    return xk.fit(meuse(), "v", model="exponential", covariates=["root"])
