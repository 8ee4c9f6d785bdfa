"""A plugin's annotations may name imports that are for type checking only."""

import pickle
from typing import TYPE_CHECKING

import pytest

from pbee._internal.tasks.cluster import _pickle_tasks
from pbee.compiled import compiled

if TYPE_CHECKING:
    from numbers import Real


def test_a_kernel_compiles():
    @compiled()
    def double(value: Real) -> Real:
        return 2 * value

    assert double(3) == 6


def test_a_local_function_is_sent_to_a_cluster():
    pytest.importorskip("cloudpickle")

    def task() -> Real:
        return 6

    assert pickle.loads(_pickle_tasks([task])[0])[0]() == 6
