"""Each name of a release is still there, and takes the arguments that it took.

A line of a saved interface has a name and its parameters. Those after a star go by keyword.
"""

import inspect
from operator import attrgetter
from pathlib import Path

import pytest

import jaxunimodal as ju
import jaxunimodal.numpyro

RELEASES = sorted((Path(__file__).parent / "saved").glob("interface-*.txt"))


def breaks(line):
    name, *parameters = line.split()
    try:
        found = attrgetter(name)(ju)
    except AttributeError:
        return True
    if not parameters:
        return False
    ordered = " ".join(parameters).partition("*")[0].split()
    signature = inspect.signature(found)
    owner = {"self": None} if "self" in signature.parameters else {}
    try:
        signature.bind(**owner, **{p: None for p in parameters if p != "*"})
        bound = signature.bind_partial(*owner, *ordered).arguments
    except TypeError:
        return True
    return list(bound) != [*owner, *ordered]


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_a_released_interface_holds(release):
    assert [line for line in release.read_text().splitlines() if breaks(line)] == []


@pytest.mark.parametrize(
    "line", ["gone", "load file", "Posterior.band level x", "Posterior.band * level"]
)
def test_a_lost_name_or_a_changed_argument_is_a_break(line):
    assert breaks(line)
