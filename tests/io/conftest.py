import warnings

import pytest

from irlrs.errors import IrlrsWarning


@pytest.fixture(autouse=True)
def no_unexpected_warning(request):
    """An ordinary file gives no warning, so each one must be expected."""
    with warnings.catch_warnings(record=True) as caught:
        is_filtered = request.node.get_closest_marker("filterwarnings")
        warnings.simplefilter("ignore" if is_filtered else "always", IrlrsWarning)
        yield
    assert not [str(warning.message) for warning in caught if warning.category is IrlrsWarning]
