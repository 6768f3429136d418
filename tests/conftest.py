import sys

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from addhaz import datasets

matplotlib.use("Agg")
settings.register_profile(
    "quick",
    max_examples=15,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture
def leukemia():
    return datasets.load_leukemia()


@pytest.fixture
def prostate():
    return datasets.load_prostate()


@pytest.fixture
def melanoma():
    return datasets.load_melanoma()
