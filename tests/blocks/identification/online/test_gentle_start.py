"""How far an input may go beyond those tried, long after the start."""

import numpy as np
import pytest

from blockflow.blocks.identification.online import constants, gentle_start


def largest_move(safe_move, fastest, first=0.0, reference=0.0, is_wary=False):
    caution = gentle_start.blank_caution(1, 1)
    caution.tried[:, 0], caution.reach[0] = (-0.5, 0.5), gentle_start.WHOLE_RANGE
    caution.safe_move[0], caution.fastest[0], caution.first_output[0] = safe_move, fastest, first
    progress = gentle_start.progress_of(caution, 1e4, np.array([first]), np.array([reference]))
    return gentle_start.restrained(caution, progress, 0, 0.0, 0.0, 10.0, 0.0, is_wary)[0]


@pytest.mark.parametrize(
    ("first", "reference", "to_the_end"),
    [(0, 0.5, 1), (-0.6, 0.5, 1.6), (0.6, -0.5, 1.6), (-0.6, -0.9, 1), (-0.6, np.nan, 1)],
)
def test_a_cubic_gain_would_take_the_output_only_part_of_the_way_to_the_end(first, reference, to_the_end):
    change = 0.2 * (largest_move(15.0, 0.2, first, reference) / 0.5) ** 3
    assert change == pytest.approx(constants.ROOM * to_the_end, rel=1e-4)


def test_a_wary_controller_may_use_all_that_was_tried_but_goes_less_far_beyond():
    bold, wary = (largest_move(0.15, 0.01, is_wary=is_wary) - 0.5 for is_wary in (False, True))
    assert 0 < wary < bold / 2
