import math
from pathlib import Path
from typing import Literal

import attrs
import pytest

from pbee import InputError, option
from pbee.options import structure
from pbee.studies.document import Document, parse_settings


@attrs.frozen
class Inner:
    beta: float = option("A dispersion.", above=0)


@attrs.frozen
class Outer:
    count: int = option("A count.", default=1, at_least=1)
    limit: float = option("A limit.", default=1.0, infinite=True)
    sizes: float | tuple[float, ...] = option("Sizes.", default=1.0, above=0)
    mode: Literal["a", "b"] = option("A mode.", default="a")
    flag: bool = option("A flag.", default=False)
    file: Path | None = option("A file.", default=None)
    inner: tuple[Inner, ...] = option("Parts.", default=())


def test_values_are_converted_to_their_types():
    data = {"count": 2.0, "limit": math.inf, "sizes": [1, 2.5], "file": "a\\b.csv", "inner": [{"beta": 1}]}
    assert structure(Outer, data, base=Path("study")) == Outer(
        count=2, limit=math.inf, sizes=(1.0, 2.5), file=Path("study/a/b.csv"), inner=(Inner(beta=1.0),)
    )


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        ({"count": 2.5}, "s.count = 2.5: expected a whole number"),
        ({"count": True}, "s.count = True"),
        ({"count": "2"}, "s.count = '2'"),
        ({"count": 10**400}, "too large"),
        ({"limit": math.nan}, "s.limit = nan"),
        ({"sizes": [1, -2]}, "s.sizes = -2.0: expected a finite number above 0"),
        ({"sizes": math.inf}, "s.sizes = inf"),
        ({"mode": "c"}, 'expected "a" or "b"'),
        ({"flag": "yes"}, "true or false"),
        ({"file": "C:\temp"}, "single quotes"),
        ({"inner": [{"beta": 1}, {}]}, "s.inner[2].beta is missing"),
        ({"cuont": 1}, "did you mean 'count'"),
    ],
)
def test_invalid_values_are_not_coerced(data, expected):
    with pytest.raises(InputError) as raised:
        structure(Outer, data, "s")
    assert expected in str(raised.value)


def test_all_errors_are_reported_together():
    with pytest.raises(InputError) as raised:
        structure(Outer, {"count": 0, "mode": 1, "inner": [{"beta": -1, "x": 2}]})
    assert len(raised.value.problems) == 4


def test_constructor_validates_bounds():
    with pytest.raises(InputError, match="beta = -1"):
        Inner(beta=-1)


def test_settings_change_a_copy():
    document = Document.load({"a": {"b": 1}, "list": [{"v": 1}, {"v": 2}]})
    changed = document.changed(parse_settings(["a.c=Los Angeles", "list.2.v=[1, 2.5]", 'a."x.y"=inf', "list[1].v=0"]))
    assert changed.data["a"] == {"b": 1, "c": "Los Angeles", "x.y": math.inf}
    assert changed.data["list"] == [{"v": 0}, {"v": [1, 2.5]}]
    assert document.data["a"] == {"b": 1}
    with pytest.raises(InputError, match="position from 1 to 2"):
        document.changed({"list.3.v": 1})
