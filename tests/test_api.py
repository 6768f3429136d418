"""What has been released keeps working, and what is declared is what is tested."""

import json
import re

import pytest

from tests import api
from tests.helpers import ROOT


def test_every_released_call_still_works():
    now, pinned = api.interface(), json.loads(api.PINNED.read_text())
    broken = [
        name
        for name, before in pinned.items()
        if name not in now or not api.still_accepts(now[name], before)
    ]
    assert broken == []


def test_everything_public_is_pinned():
    assert api.interface() == json.loads(api.PINNED.read_text()), "run python -m tests.api"


@pytest.mark.parametrize(
    ("now", "accepted"),
    [
        (["a", "b=1", "d=3", "*", "c=2", "e=4"], True),
        (["a", "b=1", "c=2"], True),
        (["a", "b=9", "*", "c=2"], False),
        (["a", "d=3", "b=1", "*", "c=2"], False),
        (["a", "b=1", "*", "c=2", "e"], False),
        (["a", "b=1"], False),
    ],
)
def test_what_counts_as_a_break(now, accepted):
    assert api.still_accepts(now, ["a", "b=1", "*", "c=2"]) == accepted


def test_ci_pins_the_declared_lower_bounds():
    def versions(pattern, path):
        found = re.findall(pattern, (ROOT / path).read_text())
        return {name: re.sub(r"(\.0)+$", "", version) for name, version in found}

    declared = versions(r'"([\w-]+)>=([\d.]+)"', "pyproject.toml")
    for tool in ("setuptools", "pytest", "hypothesis"):
        del declared[tool]
    assert versions(r"([\w-]+)==([\d.]+)", ".ci/oldest.txt") == declared
