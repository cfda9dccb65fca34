"""When an input whose gain seems known is probed again."""

import numpy as np

from blockflow.blocks.identification.online import probing


def need_after_resting_at(u, y):
    state, tried = probing.blank_probing(1), np.array([[-1.0], [1.0]])
    for k in range(60):
        probing.revise(state, k, tried, np.array([u]), np.array([y]), np.ones(1), np.zeros(1))
    return state.need[0]


def test_probing_returns_only_while_the_input_is_pinned_and_the_output_is_out_of_its_range():
    assert need_after_resting_at(u=1.0, y=1.2) > 0.5
    assert need_after_resting_at(u=-1.0, y=-1.2) > 0.5
    assert need_after_resting_at(u=1.0, y=0.9) == 0
    assert need_after_resting_at(u=0.5, y=1.2) == 0
