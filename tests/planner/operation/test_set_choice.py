"""Which responding sets an hour gives up when one has failed."""

import numpy as np
import pytest

from planner.model.islanding.responding_sets import RespondingSets, forming_sets
from planner.operation.set_choice import SetChoice
from planner.problem.problem import Problem
from tests.making import DIESEL, PV, make_case

DIP = "the voltage of bus far is 0.6410 p.u. at 0.13 s, below its limit of 0.8"


@pytest.mark.parametrize(
    ("reason", "may_add_pv"), [(DIP, False), (f"{DIP}; diesel is overloaded for good", True)]
)
def test_a_following_converter_is_tried_unless_voltage_is_the_only_fault(
    tmp_path, reason, may_add_pv
):
    case = make_case(tmp_path, units=[DIESEL, PV])
    choice = SetChoice(Problem.of(case), RespondingSets.of(case, forming_sets(case)))
    alone = np.tile([[True], [False]], 24)
    for _ in range(2):
        choice.review(alone, [reason] * 24, np.ones(24))
    assert not choice.usable(alone).any()
    assert choice.usable(np.ones_like(alone)).all() == may_add_pv
