import os
from pathlib import Path

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of public data sets that catalogs/ describes."""
    if not os.environ.get("IRLRS_DATA"):
        pytest.skip("IRLRS_DATA is not set")
    return Path(os.environ["IRLRS_DATA"]).resolve()
