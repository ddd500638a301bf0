import os

import pytest
from hypothesis import HealthCheck, settings

from skets import ETSForecaster, HoltWintersForecaster, ThetaForecaster
from tests import support

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(params=[ETSForecaster, HoltWintersForecaster, ThetaForecaster], scope="session")
def kind(request):
    """Each forecaster class."""
    return request.param


@pytest.fixture
def y():
    return support.seasonal()
