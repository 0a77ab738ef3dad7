import numpy as np
import pytest

from nosepoint_kernels.frame.residuals import SCREEN_RESIDUALS, Screen
from tests.kernels.passes import compare_passes

FLAGS = np.array([True, False])


def test_every_pass_agrees_with_its_reference(native):
    compare_passes(native)


def test_a_pass_takes_strided_and_read_only_arrays(native):
    screen = native.bind(SCREEN_RESIDUALS, Screen(np.array([2, 1]), FLAGS, ~FLAGS, FLAGS))
    found = screen(np.broadcast_to(3 + 4j, 2))
    assert (found.normalised.tolist(), *found[1:]) == ([50, 25], 50, 25, 25, 25, 9)


@pytest.mark.parametrize(("tabled", "given"), [(3, 2), (2, 1)])
def test_an_array_of_the_wrong_length_never_reaches_a_pass(native, tabled, given):
    with pytest.raises(ValueError, match="lengths"):
        native.bind(SCREEN_RESIDUALS, Screen(np.ones(tabled), FLAGS, FLAGS, FLAGS))(np.ones(given))
