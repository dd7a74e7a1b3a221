"""What SunSpec's models 701, 702 and 713 say of a device. Its three phases are balanced."""

from gridloom.devices.battery.model import Battery
from gridloom.hil.modbus import sunspec
from gridloom.hil.modbus.ratings import ROOT_3, Ratings
from gridloom.hil.modbus.readout import Reading, Readout, alike, bitfield
from gridloom.hil.modbus.served_model import Points, ServedModel
from gridloom.hil.modbus.sunspec import scale_factor


def measurements(rated: Ratings) -> Readout:
    def measure(now: Reading) -> Points:
        return {
            "St": "ON" if now.is_connected else "OFF",
            "ConnSt": "CONNECTED" if now.is_connected else "DISCONNECTED",
            "DERMode": "GRID_FORMING" if now.forms_grid else "GRID_FOLLOWING",
            **{"InvSt": now.state, "W": now.p_w, "Var": now.q_var, "VA": now.s_va, "Hz": now.hz},
            **{"TotWhInj": now.delivered_wh, "TotWhAbs": now.taken_wh},
            **alike("WL1 WL2 WL3", now.p_w / 3),
            **alike("VarL1 VarL2 VarL3", now.q_var / 3),
            **alike("VAL1 VAL2 VAL3", now.s_va / 3),
            **alike("PF PFL1 PFL2 PFL3", now.power_factor),
            **alike("A AL1 AL2 AL3", now.phase_a),
            **alike("LLV VL1L2 VL2L3 VL3L1", now.line_v),
            **alike("LNV VL1 VL2 VL3", now.line_v / ROOT_3),
        }

    fixed: Points = {
        **alike("W_SF VA_SF Var_SF", rated.power_sf),
        **{"V_SF": rated.v_sf, "A_SF": rated.a_sf(1), "Hz_SF": -2, "PF_SF": -4, "TotWh_SF": 0},
        **{"ACType": "THREE_PHASE", "Alrm": 0},
    }
    return Readout(ServedModel(sunspec.MEASUREMENTS, fixed), measure)


def capacity(rated: Ratings, battery: Battery | None, curves: list[str]) -> Readout:
    modes = {"MAX_W": True, "FIXED_W": True, "FIXED_VAR": rated.sets_var}
    modes |= dict.fromkeys(map(str.upper, curves), True)
    fixed: Points = {
        **alike("W_SF VA_SF Var_SF", rated.power_sf),
        **alike("WMaxRtg WMax", rated.w),
        **alike("VarMaxInjRtg VarMaxAbsRtg", rated.var or None),
        **{"V_SF": rated.v_sf, "VNomRtg": rated.nominal.line_v, "VAMaxRtg": rated.va},
        "WChaRteMaxRtg": 1000 * battery.charge_kw if battery else None,
        "WDisChaRteMaxRtg": 1000 * battery.discharge_kw if battery else None,
        "CtrlModes": bitfield(sunspec.CAPACITY, "CtrlModes", **modes),
    }
    return Readout(ServedModel(sunspec.CAPACITY, fixed))


def storage(battery: Battery) -> Readout:
    capacity_wh = 1000 * battery.capacity_kwh

    def measure(now: Reading) -> Points:
        return {
            **{"SoC": 100 * now.soc, "SoH": 100 * now.soh},
            "WHAvail": capacity_wh * now.soc * now.soh,
            "Sta": "WARNING" if now.is_stale else "OK",
        }

    fixed = {"WH_SF": scale_factor(capacity_wh, 65534), "Pct_SF": -2, "WHRtg": capacity_wh}
    return Readout(ServedModel(sunspec.STORAGE, fixed), measure)
