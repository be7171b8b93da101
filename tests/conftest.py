import functools
import os
from concurrent.futures import ThreadPoolExecutor

# Before NumPy loads. The scripts that run ahead take the other core, for which BLAS's threads would wait.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import matplotlib
import numpy as np
import pytest

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture
def rng():
    return np.random.default_rng(2024)


def pytest_configure(config):
    config.addinivalue_line("markers", "ahead(job): job(folder, **parameters) starts with the session")


@pytest.fixture(scope="session", autouse=True)
def jobs_ahead(request, tmp_path_factory):
    """The example scripts take minutes, so they run on another core while the other tests do."""

    @functools.cache
    def started(item):
        job = item.get_closest_marker("ahead").kwargs["job"]
        return pool.submit(job, tmp_path_factory.mktemp("ahead"), **item.callspec.params)

    pool = ThreadPoolExecutor(1)
    if not hasattr(request.config, "workerinput"):  # a worker of pytest-xdist runs only some of the tests
        for item in request.session.items:
            if item.get_closest_marker("ahead"):
                started(item)
    yield started
    pool.shutdown(cancel_futures=True)


@pytest.fixture
def ahead(request, jobs_ahead):
    return jobs_ahead(request.node).result()
