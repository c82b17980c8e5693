import json
from pathlib import Path

import pytest

from tests.trust.interface import breaks, interface, parameters, spelt_out

RELEASES = sorted(Path(__file__).with_name("released").glob("*.json"))


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_every_released_call_still_binds_as_it_did(release):
    released = json.loads(release.read_text())
    current = interface()
    assert len(released) > 200
    assert [name for name in released if name not in current] == []
    released = {name: spelt_out(name, own, current[name]) for name, own in released.items()}
    found = {name: list(breaks(own, current[name])) for name, own in released.items()}
    assert {name: own for name, own in found.items() if own} == {}


@pytest.mark.parametrize(
    ("changed", "broken"),
    [
        (lambda x, y=1, *, z=2, new=3, **rest: 0, False),
        (lambda y, x=1, *, z=2, **rest: 0, True),
        (lambda x, y=2, *, z=2, **rest: 0, True),
        (lambda x, y=1, *, z=3, **rest: 0, True),
        (lambda x, y=1, *, renamed=2, **rest: 0, True),
        (lambda x, *, y=1, z=2, **rest: 0, True),
        (lambda x, y=1, *, z=2, new, **rest: 0, True),
        (lambda x, y=1, *, z=2: 0, True),
    ],
)
def test_the_check_tells_a_break_from_an_addition(changed, broken):
    released = parameters(lambda x, y=1, *, z=2, **rest: 0)
    assert bool(list(breaks(released, parameters(changed)))) == broken
