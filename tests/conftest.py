import os
from pathlib import Path

# Tests run side by side on small matrices, where BLAS threads only get in the way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"

import hypothesis
import matplotlib.pyplot as plt
import numpy as np
import pytest
import qutip  # noqa: F401 - it and SciPy are loaded before NumPy is changed
import scipy.stats  # noqa: F401

import qutip_resetwalk as rw

if os.environ.get("RESETWALK_SHORT_LONGDOUBLE"):
    # Our modules are imported on first use, so all of them see this.
    np.longdouble, np.clongdouble = np.float64, np.complex128

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60
)
hypothesis.settings.load_profile("seeded")


def pytest_configure(config):
    """A dependency's new deprecation fails CI, and is only shown to a newcomer."""
    if os.environ.get("RESETWALK_STRICT_WARNINGS"):
        return
    kinds = ["DeprecationWarning", "PendingDeprecationWarning", "FutureWarning"]
    kinds.append("numpy.exceptions.VisibleDeprecationWarning")
    ignored = [each for each in config.getini("filterwarnings") if each != "error"]
    for line in *(f"default::{kind}" for kind in kinds), *ignored:  # The last one wins.
        config.addinivalue_line("filterwarnings", line)


@pytest.fixture(autouse=True)
def _clean_up():
    yield
    plt.close("all")
    rw.limits.__init__()


@pytest.fixture
def data():
    folder = os.environ.get("RESETWALK_DATA")
    if not folder:
        pytest.skip("RESETWALK_DATA does not name a folder of real networks")
    return Path(folder)
