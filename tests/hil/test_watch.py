"""The watch over a real battery, fed with a reading every few seconds, as in long steps."""

import random
from collections import deque

import pytest

from gridloom.devices.battery.model import Battery
from gridloom.hil.modbus.client import Reading
from gridloom.hil.spec import RemoteSpec
from gridloom.hil.watch import MisbehaviourError, Watch

BATTERY = Battery("bess", 10, 5, 1, 1, 0.1, 0.9, 0.5)


def follow(told_kw, readings, every_s=10):
    """Of (power, charge), under one setpoint."""
    watch = Watch(BATTERY, RemoteSpec(), 60)
    watch.note(0, told_kw)
    for count, reading in enumerate(readings):
        watch.check(count * every_s, Reading(*reading))


@pytest.mark.parametrize(("way", "limit"), [(1, "below soc_min, 0.1"), (-1, "above soc_max, 0.9")])
def test_a_battery_that_is_smaller_than_stated_leaves_its_limits(way, limit):
    readings = [(4 * way, 0.5 - way * count / 100) for count in range(47)]
    follow(4 * way, readings[:-1])
    with pytest.raises(MisbehaviourError, match=f"left its limits: .* %, {limit}"):
        follow(4 * way, readings)


def test_a_trickle_the_wrong_way_is_stopped_below_the_limit():
    readings = [(0.2, 0.1 - count / 100) for count in range(8)]  # 200 W for half an hour each
    with pytest.raises(MisbehaviourError, match="its charge has fallen to"):
        follow(-0.2, readings, every_s=1800)
    follow(0, readings, every_s=1800)  # at rest, that may be its standby


@pytest.mark.parametrize(("told_kw", "socs"), [(0, (0.15, 0.02)), (0, (0.8, 1)), (1, (0.15, 0.01))])
def test_a_bms_may_correct_its_estimate(told_kw, socs):
    follow(told_kw, [(told_kw, soc) for soc in socs for _ in range(20)])


@pytest.mark.parametrize("seed", range(20))
def test_no_sound_device_raises_an_alarm(seed):
    """Two hours, with a reading every 2 s."""
    draw, watch = random.Random(seed), Watch(BATTERY, RemoteSpec(), 60)
    ramp_kw, noise_kw = draw.choice([0.01, 0.04, 10]), draw.uniform(0, 0.1)  # from 6 % a minute
    capacity_kwh, standby_kw = draw.uniform(8, 11), draw.uniform(0, 0.1)
    step = draw.choice([1, 30, 450])
    p_kw, soc = draw.uniform(-5, 5), draw.random()
    under_way = deque([p_kw] * draw.randrange(30))
    watch.check(0, Reading(p_kw, round(soc, 2)))
    for count in range(3600):
        if count % step == 0:
            whole_kw = 10 * 1800 / step
            low_kw, high_kw = min(soc - 0.9, 0) * whole_kw, max(soc - 0.1, 0) * whole_kw
            told_kw = min(max(draw.choice([-5, 0, 5, draw.uniform(-5, 5)]), low_kw), high_kw)
            watch.note(2 * count, told_kw)
        under_way.append(told_kw)
        p_kw += min(max(under_way.popleft() - p_kw, -ramp_kw), ramp_kw)
        p_kw = min(max(p_kw, -5 * (soc < 1)), 5 * (soc > 0))
        soc = min(max(soc - (p_kw + 0.05 * abs(p_kw) + standby_kw) / 1800 / capacity_kwh, 0), 1)
        watch.check(2 * count + 2, Reading(p_kw + draw.gauss(0, noise_kw), round(soc, 2)))
        assert not watch.doubt
