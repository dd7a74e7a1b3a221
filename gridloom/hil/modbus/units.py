"""A site's batteries, PV units and meter as SunSpec devices."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from gridloom.core.site import Site
from gridloom.devices.battery.model import Battery
from gridloom.devices.load.model import Load
from gridloom.devices.renewable.model import Renewable
from gridloom.errors import InputError
from gridloom.hil.modbus import sunspec
from gridloom.hil.modbus.controls import ILLEGAL_ADDRESS, Controls, RefusalError
from gridloom.hil.modbus.sunspec import SunSpecModel, scale_factor
from gridloom.scenario.loading import Scenario
from gridloom.version import VERSION

LatestValues = Mapping[str, Any]
"""One step of the results, by series."""

_ROOT_3 = math.sqrt(3)
_NEGLIGIBLE_KW = 1e-6


class Unit:
    """The marker, the common model, the device's own models and the end."""

    controls: Controls | None = None

    def __init__(self, site: Site, number: int, name: str, kind: str, bus: int | None) -> None:
        self.number, self.name, self.kind = number, name, kind
        self.energy_wh = [0.0, 0.0]
        """Delivered into the microgrid, and taken from it."""
        self._step_h = site.time.step_h
        self._nominal_v, self._bus_column = math.nan, None
        if site.network is not None and bus in site.network.supplied_buses:
            self._nominal_v = 1000 * float(site.network.net.bus.at[bus, "vn_kv"])
            self._bus_column = site.network.supplied_buses.index(bus)
        self._v_sf = (
            None if self._bus_column is None else scale_factor(1.5 * self._nominal_v, finest=-2)
        )
        self.models: list[SunSpecModel] = []
        common = self._add(SunSpecModel(sunspec.COMMON))
        common.set(Mn="Gridloom", Md=kind, Opt="simulated", Vr=VERSION)
        common.set(SN=name, DA=number)

    def read(self, address: int, count: int) -> list[int]:
        if self.controls is not None:
            self.controls.run_timers()
        words: list[int] = [*sunspec.MARKER]
        for model in self.models:
            words += model.words
        words += sunspec.END, 0
        if not 0 <= (first := address - sunspec.BASE) <= len(words) - count:
            raise RefusalError(ILLEGAL_ADDRESS)
        return words[first : first + count]

    def write(self, address: int, words: Sequence[int]) -> None:
        if self.controls is None:
            raise RefusalError(ILLEGAL_ADDRESS)
        model = self.controls.model
        if not 0 <= address - model.address <= len(model.words) - len(words):
            raise RefusalError(ILLEGAL_ADDRESS)
        self.controls.write(address - model.address, words)

    def count(self, readings: LatestValues) -> None:
        energy_wh = 1000 * readings[f"{self.name}.p_kw"] * self._step_h
        self.energy_wh[int(energy_wh < 0)] += abs(float(energy_wh))

    def show(self, readings: LatestValues) -> None:
        raise NotImplementedError

    def _add(self, model: SunSpecModel) -> SunSpecModel:
        model.address = sunspec.BASE + 2 + sum(len(earlier.words) for earlier in self.models)
        self.models.append(model)
        return model

    def _line_v(self, readings: LatestValues) -> float:
        if self._bus_column is None or "grid.vm_pu" not in readings:
            return math.nan
        return self._nominal_v * float(readings["grid.vm_pu"][self._bus_column])


class InverterUnit(Unit):
    controls: Controls

    def __init__(
        self,
        site: Site,
        number: int,
        device: Battery | Renewable,
        rating_kw: float,
        revert_after_s: int,
        now_s: Callable[[], float],
    ) -> None:
        stores = isinstance(device, Battery)
        super().__init__(site, number, device.name, "battery" if stores else "pv", device.bus)
        self.row = next(row for row, each in enumerate(site.devices) if each is device)
        self.rating_kw = rating_kw
        rating_w = 1000 * rating_kw
        rating_var = 1000 * site.inverter_kva.get(self.row, 0.0) or None
        rating_va = max(1000 * (device.rating_kva or 0.0), rating_w)
        power_sf = scale_factor(rating_va)
        scales = {"W_SF": power_sf, "VA_SF": power_sf, "Var_SF": power_sf, "V_SF": self._v_sf}

        self._measured = self._add(SunSpecModel(sunspec.MEASUREMENTS))
        self._measured.set(**scales, PF_SF=-4, TotWh_SF=0, ACType="THREE_PHASE", Alrm=0)
        if self._v_sf is not None:
            self._measured.set(
                A_SF=scale_factor(2 * rating_va / _ROOT_3 / self._nominal_v, finest=-3)
            )
        self._former = site.connection.former

        rated = self._add(SunSpecModel(sunspec.CAPACITY))
        rated.set(**scales, WMaxRtg=rating_w, WMax=rating_w, VAMaxRtg=rating_va)
        rated.set(VarMaxInjRtg=rating_var, VarMaxAbsRtg=rating_var, VNomRtg=self._nominal_v)
        if isinstance(device, Battery):
            rated.set(WChaRteMaxRtg=1000 * device.charge_kw)
            rated.set(WDisChaRteMaxRtg=1000 * device.discharge_kw)
        modes = ["MAX_W", "FIXED_W", *["FIXED_VAR"] * bool(rating_var)]
        rated.set(CtrlModes=sum(1 << rated.points["CtrlModes"].symbols[mode] for mode in modes))

        # A client may ask for the rating as it reads it, rounded.
        max_w = max(rating_w, rated.get("WMaxRtg") or 0.0)
        max_var = rating_var and max(rating_var, rated.get("VarMaxInjRtg") or 0.0)
        self.controls = Controls(max_w, stores, max_var, revert_after_s, now_s)
        self._add(self.controls.model)
        self._storage = None
        if isinstance(device, Battery):
            self._capacity_wh = 1000 * device.capacity_kwh
            self._storage = self._add(SunSpecModel(sunspec.STORAGE))
            self._storage.set(WH_SF=scale_factor(self._capacity_wh, 65534), Pct_SF=-2)
            self._storage.set(WHRtg=self._capacity_wh)

    def show(self, readings: LatestValues) -> None:
        p_kw, line_v = readings[f"{self.name}.p_kw"], self._line_v(readings)
        p_w, q_var = 1000 * p_kw, 1000 * readings.get(f"{self.name}.q_kvar", 0.0)
        s_va = math.hypot(p_w, q_var)
        if is_off := self.name in readings.get("off", ()):
            state = "FAULT"
        elif readings.get(f"{self.name}.available_kw", -math.inf) > p_kw + _NEGLIGIBLE_KW:
            state = "THROTTLED"
        elif s_va > 1000 * _NEGLIGIBLE_KW:
            state = "RUNNING"
        else:
            state = "SLEEPING" if self._storage is None else "STANDBY"
        forms = readings.get("former", self._former) == self.name
        self._measured.set(
            St="OFF" if is_off else "ON",
            ConnSt="DISCONNECTED" if is_off else "CONNECTED",
            DERMode="GRID_FORMING" if forms else "GRID_FOLLOWING",
            InvSt=state,
            W=p_w,
            Var=q_var,
            VA=s_va,
            PF=p_w / s_va if s_va else 1.0,
            A=s_va / _ROOT_3 / line_v if line_v else 0.0,
            LLV=line_v,
            LNV=line_v / _ROOT_3,
            TotWhInj=self.energy_wh[0],
            TotWhAbs=self.energy_wh[1],
        )
        if self._storage is not None:
            soc, soh = readings[f"{self.name}.soc"], readings[f"{self.name}.soh"]
            status = "WARNING" if readings.get(f"{self.name}.stale") else "OK"
            self._storage.set(SoC=100 * soc, SoH=100 * soh, Sta=status)
            self._storage.set(WHAvail=self._capacity_wh * soc * soh)


class Meter(Unit):
    """Import is positive. The three phases are balanced."""

    def __init__(self, site: Site, number: int) -> None:
        slacks = site.network.active("ext_grid")["bus"] if site.network else ()
        super().__init__(site, number, "meter", "meter", next(iter(slacks), None))
        largest_w = 1000 * _largest_exchange_kw(site)
        energy_sf = scale_factor(largest_w * site.time.steps * site.time.step_h, 2**32 - 1)
        self._measured = self._add(SunSpecModel(sunspec.METER))
        self._measured.set(W_SF=scale_factor(largest_w), V_SF=self._v_sf, TotWh_SF=energy_sf)

    def show(self, readings: LatestValues) -> None:
        p_w, line_v = 1000 * readings["meter.p_kw"], self._line_v(readings)
        self._measured.set(
            Evt="M_EVENT_Power_Failure" if readings.get("outage") else 0,
            W=p_w,
            TotWhImp=self.energy_wh[0],
            TotWhExp=self.energy_wh[1],
            **dict.fromkeys(("WphA", "WphB", "WphC"), p_w / 3),
            **dict.fromkeys(("PPV", "PhVphAB", "PhVphBC", "PhVphCA"), line_v),
            **dict.fromkeys(("PhV", "PhVphA", "PhVphB", "PhVphC"), line_v / _ROOT_3),
        )


def units_of(scenario: Scenario, revert_after_s: int, now_s: Callable[[], float]) -> list[Unit]:
    """Batteries, PV units and the meter, numbered from 1."""
    site = scenario.site
    rated: list[tuple[Battery | Renewable, float]] = [
        *((battery, battery.power_kw) for battery in site.batteries),
        *((each, _rating_kw(scenario, each)) for each in site.renewables if each.kind == "pv"),
    ]
    inverters = [
        InverterUnit(site, number, device, rating_kw, revert_after_s, now_s)
        for number, (device, rating_kw) in enumerate(rated, 1)
    ]
    return [*inverters, Meter(site, len(inverters) + 1)]


def _rating_kw(scenario: Scenario, renewable: Renewable) -> float:
    """A PV unit that is only a series is rated at the series' highest value."""
    spec, highest_kw = scenario.spec.pv.get(renewable.name), _peak_kw(scenario.site, renewable)
    if spec is None or spec.available_kw is not None:
        return highest_kw
    return max(spec.inverter_kw or spec.rated_kw, highest_kw)


def _peak_kw(site: Site, device: Load | Renewable) -> float:
    for feed in site.feeds:
        if feed.device == device.name:
            if feed.max_kw is None:
                raise InputError(
                    f"the series of '{device.name}' comes from a simulator; give it `max_kw`, "
                    "so that the registers can be scaled"
                )
            return feed.max_kw
    return float(
        np.abs(device.demand_kw if isinstance(device, Load) else device.available_kw).max()
    )


def _largest_exchange_kw(site: Site) -> float:
    """All that draws, or all that delivers, at once, with a quarter more for losses."""
    demand_kw = sum(_peak_kw(site, load) for load in site.loads)
    demand_kw += sum(load.max_kw for load in site.flexible)
    supply_kw = sum(_peak_kw(site, renewable) for renewable in site.renewables)
    supply_kw += sum(unit.in_service().max_kw for unit in site.generators)
    supply_kw += sum(max(-float(load.demand_kw.min()), 0.0) for load in site.loads)
    supply_kw -= sum(each.action_range_kw()[0] for each in site.flexible)
    either_kw = sum(battery.power_kw for battery in site.batteries)
    if (network := site.network) is not None:
        loads = network.active("load")
        own_kw = 1000 * float((loads["p_mw"] * loads["scaling"]).abs().sum())
        demand_kw += own_kw * float(site.load_scale.max())
        for table in ("sgen", "gen", "storage"):
            either_kw += 1000 * float(network.active(table)["p_mw"].abs().sum())
    return 1.25 * (max(demand_kw, supply_kw) + either_kw)
