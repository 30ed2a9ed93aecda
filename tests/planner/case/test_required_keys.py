"""A key that is left out never takes the default of another."""

from typing import get_args

import pytest
from pydantic.fields import FieldInfo

from planner import InputError, spec
from tests.making import make_case

LIMITS = {"nadir_hz": 0.8, "rocof_hz_per_s": 2.5, "qss_hz": 0.5}


def test_no_kind_of_value_holds_a_field_that_its_keys_would_share():
    parts = [part for kind in vars(spec).values() for part in get_args(kind)]
    assert len(parts) > 30
    assert not [part for part in parts if isinstance(part, FieldInfo)]


@pytest.mark.parametrize("key", LIMITS)
def test_a_missing_limit_is_refused(tmp_path, key):
    with pytest.raises(InputError, match=f"{key}.* missing"):
        make_case(tmp_path, limits={name: v for name, v in LIMITS.items() if name != key})
