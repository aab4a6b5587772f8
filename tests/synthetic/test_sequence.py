import numpy as np
import pytest

from irlrs.errors import InputError
from irlrs.synthetic.sequence import make_sequence


def test_the_truth_marks_bright_spots_at_the_centres():
    sequence = make_sequence(6, (96, 128))
    assert sequence.values.dtype == np.uint16
    assert sequence.values.shape == sequence.truth.shape == (6, 96, 128)
    for frame, truth, centres in zip(sequence.values, sequence.truth, sequence.centres, strict=True):
        for y, x in np.rint(centres).astype(int):
            assert truth[y, x]
            assert frame[y, x] > np.median(frame[y - 4 : y + 5, x - 4 : x + 5]) + 200
        assert truth.sum() < 50


def test_the_seed_decides_the_scene():
    first, again, other = (make_sequence(2, (40, 48), seed).values for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_targets_stay_in_view_of_a_long_sequence():
    centres = make_sequence(400, (32, 48)).centres
    assert (centres > 0).all()
    assert (centres < (31, 47)).all()


@pytest.mark.parametrize("arguments", [(0, (64, 64)), (4, (8, 64))])
def test_too_small_a_sequence_is_refused(arguments):
    with pytest.raises(InputError, match="at least 1 frame of 32 x 32"):
        make_sequence(*arguments)
