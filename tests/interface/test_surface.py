"""Programs written against a release work in every later one."""

import pytest
from surface import MEMBERS, breaches, released, scenario_entries, signature, surface


def test_all_that_was_released_is_still_there():
    before, now = released(), surface()
    assert len(before) > 1000 and breaches(before, now) == []
    for name, (_, members) in MEMBERS.items():
        for key in members.split():
            assert {f"python {name}.{key}", f"python {name}.{key}()"} & now, (name, key)


@pytest.mark.parametrize(
    ("changed", "broken"),
    [
        (lambda a, b=1, new=2, *, c=3, more=4: None, []),
        (lambda a=0, b=1, c=3: None, []),
        (lambda a, b=1: None, ["gone: python f() c by keyword"]),
        (lambda a, *, b=1, c=3: None, ["gone: python f() b at position 2"]),
        (lambda a, new=2, b=1, *, c=3: None, ["gone: python f() b at position 2"]),
        (lambda a, b, *, c=3: None, ["new: python f() b is required"]),
        (lambda a, b=1, *, c=3, new: None, ["new: python f() new is required"]),
    ],
)
def test_a_function_may_only_grow(changed, broken):
    before = set(signature("f", lambda a, b=1, *, c=3: None))
    assert breaches(before, {*signature("f", changed), *signature("fresh", lambda x: x)}) == broken


def test_only_a_new_section_or_command_may_require_something_new():
    def entries(**keys):
        return set(scenario_entries(section(**keys)))

    def section(required=(), **keys):
        return {"properties": keys, "required": required}

    before = entries(time=section(days={})) | {"command gridloom run"}
    now = entries(required=["site"], time=section(["step"], step={}), site=section(["lat"], lat={}))
    now |= {f"command gridloom {name} --to VALUE is required" for name in ("run", "runs")}
    assert breaches(before, now | {"command gridloom run"}) == [
        "gone: scenario time.days",
        "new: command gridloom run --to VALUE is required",
        "new: scenario site is required",
        "new: scenario time.step is required",
    ]
