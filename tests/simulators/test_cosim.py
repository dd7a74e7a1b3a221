from support import period

from gridloom.cosim import Devices


def test_an_input_without_a_value_caps_nothing():
    devices = Devices()
    devices.init("devices", 3600, scenario={"time": period(), "pv": {"roof": {"available_kw": 8}}})
    devices.create(1, "Plant", name="roof")
    powers_kw = []
    for step, cap_kw in enumerate([None, 0, 5]):
        devices.step(step, {"roof": {"max_kw": {"controller": cap_kw}}}, 24)
        powers_kw.append(devices.get_data({"roof": ["p_kw"]})["roof"]["p_kw"])
    assert powers_kw == [8, 0, 5]
