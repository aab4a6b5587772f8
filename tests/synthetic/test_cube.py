import numpy as np
import pytest
from scipy import ndimage

from irlrs.errors import InputError
from irlrs.synthetic.cube import make_cube


@pytest.mark.parametrize(("size", "bands"), [(24, 3), (50, 40)])
def test_a_scene_has_nine_separate_targets_and_reflectance_values(size, bands):
    scene = make_cube(size, bands)
    assert (scene.values.shape, scene.values.dtype) == ((size, size, bands), np.float32)
    assert scene.signature.shape == scene.wavelength.shape == (bands,)
    assert ndimage.label(scene.truth, np.ones((3, 3)))[1] == 9
    assert -0.05 < scene.values.min() < scene.values.max() < 1


def test_the_seed_decides_the_scene():
    first, again, other = (make_cube(24, 5, seed).values for seed in (0, 0, 1))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_too_small_a_scene_is_refused():
    with pytest.raises(InputError, match="size >= 24"):
        make_cube(10)
