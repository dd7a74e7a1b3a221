"""What each served model says of a device: its fixed points, and those of each step.

The three phases are balanced. The plant has no DC side and no cabinet, so the mandatory points of
those get the AC power, `DC_V` and `CABINET_C`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from gridloom.devices.battery.model import Battery
from gridloom.hil.modbus import sunspec
from gridloom.hil.modbus.controls import Command
from gridloom.hil.modbus.ratings import ROOT_3, Ratings
from gridloom.hil.modbus.served_model import Points, ServedModel
from gridloom.hil.modbus.sunspec import scale_factor

DC_V, CABINET_C = 800.0, 25.0
_TRACKERS = "MPPT 1", "MPPT 2", "StCha 3", "StDisCha 4"


class Reading(NamedTuple):
    """One step of a device."""

    p_w: float
    q_var: float
    line_v: float
    hz: float
    delivered_wh: float
    taken_wh: float
    state: str = "RUNNING"
    """A symbol of model 701's `InvSt`."""
    forms_grid: bool = False
    command: Command = Command()
    available_w: float | None = None
    soc: float = math.nan
    soh: float = math.nan
    charge_state: str | None = None
    """A symbol of `ChaSt`."""
    is_stale: bool = False
    meter_w: float = 0.0
    pv_w: float = 0.0
    """A hybrid inverter's register map has these two as well."""

    @property
    def s_va(self) -> float:
        return math.hypot(self.p_w, self.q_var)

    @property
    def power_factor(self) -> float:
        return self.p_w / self.s_va if self.s_va else 1.0

    @property
    def phase_a(self) -> float:
        return self.s_va / ROOT_3 / self.line_v if self.line_v else 0.0

    @property
    def is_connected(self) -> bool:
        return self.state not in ("OFF", "FAULT")


class Readout(NamedTuple):
    model: ServedModel
    measure: Callable[[Reading], Points] | None = None


def _each(names: str, value: float | None) -> Points:
    return dict.fromkeys(names.split(), value)


def _bits(model: int, point: str, **flags: object) -> int:
    symbols = sunspec.points_of(model)[point].symbols
    return sum(1 << symbols[name.replace("__", "-")] for name, is_set in flags.items() if is_set)


def der_measurements(rated: Ratings) -> Readout:
    def measure(now: Reading) -> Points:
        return {
            "St": "ON" if now.is_connected else "OFF",
            "ConnSt": "CONNECTED" if now.is_connected else "DISCONNECTED",
            "DERMode": "GRID_FORMING" if now.forms_grid else "GRID_FOLLOWING",
            **{"InvSt": now.state, "W": now.p_w, "Var": now.q_var, "VA": now.s_va, "Hz": now.hz},
            **{"TotWhInj": now.delivered_wh, "TotWhAbs": now.taken_wh},
            **_each("WL1 WL2 WL3", now.p_w / 3),
            **_each("VarL1 VarL2 VarL3", now.q_var / 3),
            **_each("VAL1 VAL2 VAL3", now.s_va / 3),
            **_each("PF PFL1 PFL2 PFL3", now.power_factor),
            **_each("A AL1 AL2 AL3", now.phase_a),
            **_each("LLV VL1L2 VL2L3 VL3L1", now.line_v),
            **_each("LNV VL1 VL2 VL3", now.line_v / ROOT_3),
        }

    fixed: Points = {
        **_each("W_SF VA_SF Var_SF", rated.power_sf),
        **{"V_SF": rated.v_sf, "A_SF": rated.a_sf(1), "Hz_SF": -2, "PF_SF": -4, "TotWh_SF": 0},
        **{"ACType": "THREE_PHASE", "Alrm": 0},
    }
    return Readout(ServedModel(sunspec.MEASUREMENTS, fixed), measure)


def der_capacity(rated: Ratings, battery: Battery | None, curves: list[str]) -> Readout:
    modes = {"MAX_W": True, "FIXED_W": True, "FIXED_VAR": rated.sets_var}
    modes |= dict.fromkeys(map(str.upper, curves), True)
    fixed: Points = {
        **_each("W_SF VA_SF Var_SF", rated.power_sf),
        **_each("WMaxRtg WMax", rated.w),
        **_each("VarMaxInjRtg VarMaxAbsRtg", rated.var or None),
        **{"V_SF": rated.v_sf, "VNomRtg": rated.nominal.line_v, "VAMaxRtg": rated.va},
        "WChaRteMaxRtg": battery and 1000 * battery.charge_kw,
        "WDisChaRteMaxRtg": battery and 1000 * battery.discharge_kw,
        "CtrlModes": _bits(sunspec.CAPACITY, "CtrlModes", **modes),
    }
    return Readout(ServedModel(sunspec.CAPACITY, fixed))


def der_storage(battery: Battery) -> Readout:
    capacity_wh = 1000 * battery.capacity_kwh

    def measure(now: Reading) -> Points:
        return {
            **{"SoC": 100 * now.soc, "SoH": 100 * now.soh},
            "WHAvail": capacity_wh * now.soc * now.soh,
            "Sta": "WARNING" if now.is_stale else "OK",
        }

    fixed = {"WH_SF": scale_factor(capacity_wh, 65534), "Pct_SF": -2, "WHRtg": capacity_wh}
    return Readout(ServedModel(sunspec.STORAGE, fixed), measure)


def inverter(rated: Ratings) -> Readout:
    def measure(now: Reading) -> Points:
        return {
            **{"W": now.p_w, "VAr": now.q_var, "VA": now.s_va, "PF": 100 * now.power_factor},
            **{"A": 3 * now.phase_a, "Hz": now.hz, "WH": now.delivered_wh},
            **_each("AphA AphB AphC", now.phase_a),
            **_each("PPVphAB PPVphBC PPVphCA", now.line_v),
            **_each("PhVphA PhVphB PhVphC", now.line_v / ROOT_3),
            "St": "MPPT" if now.state == "RUNNING" else now.state,
            "Evt1": 0 if now.line_v else "GRID_DISCONNECT",
        }

    fixed: Points = {
        **_each("W_SF VA_SF VAr_SF", rated.power_sf),
        **{"V_SF": rated.v_sf, "A_SF": rated.a_sf(3), "WH_SF": rated.energy_sf},
        **{"Hz_SF": -2, "PF_SF": -2, "Tmp_SF": -1, "TmpCab": CABINET_C, "Evt2": 0},
    }
    return Readout(ServedModel(sunspec.INVERTER, fixed), measure)


def nameplate(rated: Ratings, battery: Battery | None) -> Readout:
    """In the EEI's convention, a power factor is negative in the quadrants 1 and 3."""
    lowest_pf = 0.001 if rated.var else 1.0  # 0 would have no sign
    fixed: Points = {
        **_each("WRtg_SF VARtg_SF VArRtg_SF MaxChaRte_SF MaxDisChaRte_SF", rated.power_sf),
        **{"ARtg_SF": rated.a_sf(3), "PFRtg_SF": -3, "WHRtg_SF": 0},
        **{"WRtg": rated.w, "VARtg": rated.va, "ARtg": 3 * rated.phase_a},
        **_each("VArRtgQ1 VArRtgQ2", rated.var),
        **_each("VArRtgQ3 VArRtgQ4", -rated.var),
        **_each("PFRtgQ1 PFRtgQ3", -lowest_pf),
        **_each("PFRtgQ2 PFRtgQ4", lowest_pf),
        "DERTyp": "PV_STOR" if battery else "PV",
        "WHRtg": battery and 1000 * battery.capacity_kwh,
        "MaxChaRte": battery and 1000 * battery.charge_kw,
        "MaxDisChaRte": battery and 1000 * battery.discharge_kw,
    }
    return Readout(ServedModel(sunspec.NAMEPLATE, fixed))


def settings(rated: Ratings) -> Readout:
    fixed: Points = {
        **_each("WMax_SF VAMax_SF VArMax_SF", rated.power_sf),
        **_each("VRef_SF VRefOfs_SF", rated.v_sf),
        **{"WMax": rated.w, "VAMax": rated.va, "VRef": rated.nominal.line_v / ROOT_3},
        **{"VRefOfs": 0, "ECPNomHz_SF": -2, "ECPNomHz": rated.nominal.hz},
        **_each("VArMaxQ1 VArMaxQ2", rated.var),
        **_each("VArMaxQ3 VArMaxQ4", -rated.var),
    }
    return Readout(ServedModel(sunspec.SETTINGS, fixed))


def status(rated: Ratings, stores: bool, has_volt_var: bool) -> Readout:
    own, other = ("StorConn", "PVConn") if stores else ("PVConn", "StorConn")

    def measure(now: Reading) -> Points:
        command, reactive = now.command, now.command.reactive
        on, runs = now.is_connected, now.state in ("RUNNING", "THROTTLED")
        return {
            own: _bits(sunspec.STATUS, own, CONNECTED=on, AVAILABLE=on, OPERATING=runs),
            **{"ECPConn": int(on), "ActWh": now.delivered_wh, "WAval": now.available_w},
            "StActCtl": _bits(
                sunspec.STATUS,
                "StActCtl",
                FixedW=(command.p_kw, command.limit_kw) != (None, None),
                FixedVAR=reactive and reactive.kvar_per_kw is None,
                FixedPF=reactive and reactive.kvar_per_kw is not None,
                Volt__VAr=has_volt_var and command.volt_var != (),
            ),
        }

    return Readout(ServedModel(sunspec.STATUS, {other: 0, "WAval_SF": rated.power_sf}), measure)


def trackers(rated: Ratings, stores: bool) -> Readout:
    """As on a hybrid inverter: two for PV, one for charging and one for discharging."""
    names = _TRACKERS if stores else _TRACKERS[:2]

    def measure(now: Reading) -> Points:
        flows = [(max(now.p_w, 0.0), now.delivered_wh), (0.0, 0.0)]
        if stores:
            flows = [flows[1], flows[1], (max(-now.p_w, 0.0), now.taken_wh), flows[0]]
        return {
            f"module{index}.{name}": value
            for index, (p_w, energy_wh) in enumerate(flows, 1)
            for name, value in {"DCW": p_w, "DCA": p_w / DC_V, "DCWH": energy_wh}.items()
        }

    fixed: dict[str, sunspec.Value] = {
        **{"DCA_SF": scale_factor(rated.w / DC_V, finest=-3), "DCV_SF": -1, "N": len(names)},
        **{"DCW_SF": rated.power_sf, "DCWH_SF": rated.energy_sf, "Evt": 0},
    }
    for index, name in enumerate(names, 1):
        own: Points = {"ID": index, "IDStr": name, "DCV": DC_V}
        fixed |= {f"module{index}.{key}": value for key, value in own.items()}
    return Readout(ServedModel(sunspec.MPPT, fixed, (len(names),)), measure)


def storage(battery: Battery) -> Readout:
    def measure(now: Reading) -> Points:
        return {"ChaState": 100 * now.soc, "ChaSt": now.charge_state}

    fixed: Points = {
        **_each("MinRsvPct_SF ChaState_SF InOutWRte_SF", -2),
        **_each("WChaMax_SF WChaDisChaGra_SF", 0),
        **_each("WChaGra WDisChaGra", 100),
        "WChaMax": 1000 * max(battery.charge_kw, battery.discharge_kw),
    }
    return Readout(ServedModel(sunspec.STORAGE_CONTROLS, fixed), measure)


def battery_bank(rated: Ratings, battery: Battery) -> Readout:
    def measure(now: Reading) -> Points:
        return {
            **{"SoC": 100 * now.soc, "SoH": 100 * now.soh, "ChaSt": now.charge_state},
            **{"W": now.p_w, "A": now.p_w / DC_V},
            "State": {"OFF": "DISCONNECTED", "FAULT": "FAULT"}.get(now.state, "CONNECTED"),
            "Evt1": "COMMUNICATION_ERROR" if now.is_stale else 0,
        }

    capacity_wh = 1000 * battery.capacity_kwh
    charge_w, discharge_w = 1000 * battery.charge_kw, 1000 * battery.discharge_kw
    fixed: Points = {
        **_each("A_SF AMax_SF", scale_factor(rated.w / DC_V, finest=-3)),
        **_each("SoC_SF SoH_SF AHRtg_SF", -2),
        **_each("WHRtg_SF WChaDisChaMax_SF Evt2 EvtVnd1 EvtVnd2", 0),
        **{"W_SF": rated.power_sf, "V_SF": -1, "CellV_SF": -3, "V": DC_V},
        **{"WHRtg": capacity_wh, "AHRtg": capacity_wh / DC_V},
        **{"WChaRteMax": charge_w, "WDisChaRteMax": discharge_w},
        **{"AChaMax": charge_w / DC_V, "ADisChaMax": discharge_w / DC_V},
        **{"SoCMin": 100 * battery.soc_min, "SoCMax": 100 * battery.soc_max},
        **{"LocRemCtl": "REMOTE", "Typ": "NOT APPLICABLE_UNKNOWN"},
    }
    return Readout(ServedModel(sunspec.BATTERY_BANK, fixed), measure)


def meter(rated: Ratings) -> Readout:
    def measure(now: Reading) -> Points:
        return {
            **{"W": now.p_w, "VAR": now.q_var, "VA": now.s_va, "A": 3 * now.phase_a},
            **{"Hz": now.hz, "TotWhImp": now.delivered_wh, "TotWhExp": now.taken_wh},
            **_each("WphA WphB WphC", now.p_w / 3),
            **_each("VARphA VARphB VARphC", now.q_var / 3),
            **_each("VAphA VAphB VAphC", now.s_va / 3),
            **_each("PF PFphA PFphB PFphC", 100 * now.power_factor),
            **_each("AphA AphB AphC", now.phase_a),
            **_each("PPV PhVphAB PhVphBC PhVphCA", now.line_v),
            **_each("PhV PhVphA PhVphB PhVphC", now.line_v / ROOT_3),
            "Evt": 0 if now.is_connected else "M_EVENT_Power_Failure",
        }

    fixed: Points = {
        **_each("W_SF VA_SF VAR_SF", rated.power_sf),
        **{"V_SF": rated.v_sf, "A_SF": rated.a_sf(3), "TotWh_SF": rated.energy_sf},
        **_each("Hz_SF PF_SF", -2),
    }
    return Readout(ServedModel(sunspec.METER, fixed), measure)
