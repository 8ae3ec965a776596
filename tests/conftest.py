import os
import shutil
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=150, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
# No test passes because both sides are NaN, unless it says that they should be.
np.testing.assert_allclose = partial(np.testing.assert_allclose, equal_nan=False)


def pytest_configure(config):
    """Everything compiles afresh, into one cache that the workers and their subprocesses share."""
    if "MCFILTER_CACHE_DIR" not in os.environ:
        folder = os.environ["MCFILTER_CACHE_DIR"] = tempfile.mkdtemp(prefix="mcfilter-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


@pytest.fixture
def reference_data():
    if not os.environ.get("MCFILTER_REFERENCE_DATA"):
        pytest.skip("MCFILTER_REFERENCE_DATA does not name the folder of public recordings")
    return Path(os.environ["MCFILTER_REFERENCE_DATA"])
