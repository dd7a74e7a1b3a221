"""What SunSpec's 100 series and models 203 and 802 say of a device.

The three phases are balanced. The plant has no DC side and no cabinet, so the mandatory points of
those get the AC power, `DC_V` and `CABINET_C`.
"""

from gridloom.devices.battery.model import Battery
from gridloom.hil.modbus import sunspec
from gridloom.hil.modbus.ratings import ROOT_3, Ratings
from gridloom.hil.modbus.readout import Reading, Readout, alike, bitfield
from gridloom.hil.modbus.served_model import Points, ServedModel
from gridloom.hil.modbus.sunspec import scale_factor

DC_V, CABINET_C = 800.0, 25.0
_TRACKERS = "MPPT 1", "MPPT 2", "StCha 3", "StDisCha 4"


def inverter(rated: Ratings) -> Readout:
    def measure(now: Reading) -> Points:
        return {
            **{"W": now.p_w, "VAr": now.q_var, "VA": now.s_va, "PF": 100 * now.power_factor},
            **{"A": 3 * now.phase_a, "Hz": now.hz, "WH": now.delivered_wh},
            **alike("AphA AphB AphC", now.phase_a),
            **alike("PPVphAB PPVphBC PPVphCA", now.line_v),
            **alike("PhVphA PhVphB PhVphC", now.line_v / ROOT_3),
            "St": "MPPT" if now.state == "RUNNING" else now.state,
            "Evt1": 0 if now.line_v else "GRID_DISCONNECT",
        }

    fixed: Points = {
        **alike("W_SF VA_SF VAr_SF", rated.power_sf),
        **{"V_SF": rated.v_sf, "A_SF": rated.a_sf(3), "WH_SF": rated.energy_sf},
        **{"Hz_SF": -2, "PF_SF": -2, "Tmp_SF": -1, "TmpCab": CABINET_C, "Evt2": 0},
    }
    return Readout(ServedModel(sunspec.INVERTER, fixed), measure)


def nameplate(rated: Ratings, battery: Battery | None) -> Readout:
    """In the EEI's convention, a power factor is negative in the quadrants 1 and 3."""
    lowest_pf = 0.001 if rated.var else 1.0  # 0 would have no sign
    fixed: Points = {
        **alike("WRtg_SF VARtg_SF VArRtg_SF MaxChaRte_SF MaxDisChaRte_SF", rated.power_sf),
        **{"ARtg_SF": rated.a_sf(3), "PFRtg_SF": -3, "WHRtg_SF": 0},
        **{"WRtg": rated.w, "VARtg": rated.va, "ARtg": 3 * rated.phase_a},
        **alike("VArRtgQ1 VArRtgQ2", rated.var),
        **alike("VArRtgQ3 VArRtgQ4", -rated.var),
        **alike("PFRtgQ1 PFRtgQ3", -lowest_pf),
        **alike("PFRtgQ2 PFRtgQ4", lowest_pf),
        "DERTyp": "PV_STOR" if battery else "PV",
        "WHRtg": 1000 * battery.capacity_kwh if battery else None,
        "MaxChaRte": 1000 * battery.charge_kw if battery else None,
        "MaxDisChaRte": 1000 * battery.discharge_kw if battery else None,
    }
    return Readout(ServedModel(sunspec.NAMEPLATE, fixed))


def settings(rated: Ratings) -> Readout:
    fixed: Points = {
        **alike("WMax_SF VAMax_SF VArMax_SF", rated.power_sf),
        **alike("VRef_SF VRefOfs_SF", rated.v_sf),
        **{"WMax": rated.w, "VAMax": rated.va, "VRef": rated.nominal.line_v / ROOT_3},
        **{"VRefOfs": 0, "ECPNomHz_SF": -2, "ECPNomHz": rated.nominal.hz},
        **alike("VArMaxQ1 VArMaxQ2", rated.var),
        **alike("VArMaxQ3 VArMaxQ4", -rated.var),
    }
    return Readout(ServedModel(sunspec.SETTINGS, fixed))


def status(rated: Ratings, stores: bool, has_volt_var: bool) -> Readout:
    own, other = ("StorConn", "PVConn") if stores else ("PVConn", "StorConn")

    def measure(now: Reading) -> Points:
        command, reactive = now.command, now.command.reactive
        on, runs = now.is_connected, now.state in ("RUNNING", "THROTTLED")
        return {
            own: bitfield(sunspec.STATUS, own, CONNECTED=on, AVAILABLE=on, OPERATING=runs),
            **{"ECPConn": int(on), "ActWh": now.delivered_wh, "WAval": now.available_w},
            "StActCtl": bitfield(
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
        **alike("MinRsvPct_SF ChaState_SF InOutWRte_SF", -2),
        **alike("WChaMax_SF WChaDisChaGra_SF", 0),
        **alike("WChaGra WDisChaGra", 100),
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
        **alike("A_SF AMax_SF", scale_factor(rated.w / DC_V, finest=-3)),
        **alike("SoC_SF SoH_SF AHRtg_SF", -2),
        **alike("WHRtg_SF WChaDisChaMax_SF Evt2 EvtVnd1 EvtVnd2", 0),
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
            **alike("WphA WphB WphC", now.p_w / 3),
            **alike("VARphA VARphB VARphC", now.q_var / 3),
            **alike("VAphA VAphB VAphC", now.s_va / 3),
            **alike("PF PFphA PFphB PFphC", 100 * now.power_factor),
            **alike("AphA AphB AphC", now.phase_a),
            **alike("PPV PhVphAB PhVphBC PhVphCA", now.line_v),
            **alike("PhV PhVphA PhVphB PhVphC", now.line_v / ROOT_3),
            "Evt": 0 if now.is_connected else "M_EVENT_Power_Failure",
        }

    fixed: Points = {
        **alike("W_SF VA_SF VAR_SF", rated.power_sf),
        **{"V_SF": rated.v_sf, "A_SF": rated.a_sf(3), "TotWh_SF": rated.energy_sf},
        **alike("Hz_SF PF_SF", -2),
    }
    return Readout(ServedModel(sunspec.METER, fixed), measure)
