"""The controls that installed inverters have: SunSpec's models 123, 124 and 802."""

import math
from collections.abc import Iterable

from gridloom.devices.battery.model import Battery
from gridloom.devices.inverter import kvar_per_kw_at
from gridloom.hil.modbus import sunspec
from gridloom.hil.modbus.controls import Command, Controls, Function, Reactive, Timing
from gridloom.hil.modbus.ratings import Ratings
from gridloom.hil.modbus.served_model import ServedModel

# For each function of 123: the prefixes of its points, its switch, and that switch at rest.
_FUNCTIONS = {
    "Conn": ("Conn", "Conn", 1),
    "WMaxLimPct": ("WMaxLim", "WMaxLim_Ena", 0),
    "OutPFSet": ("OutPFSet", "OutPFSet_Ena", 0),
    "VArPct": ("VAr", "VArPct_Ena", 0),
}
_LIMITS_CHARGE, _LIMITS_DISCHARGE = 1, 2  # the bits of StorCtl_Mod


class ImmediateControls(Controls):
    """Model 123. Without reactive power, the mandatory switches for it can only be off."""

    def __init__(self, rated: Ratings, timing: Timing) -> None:
        scales = {"WMaxLimPct_SF": -2, "OutPFSet_SF": -4, "VArPct_SF": -2}
        super().__init__(ServedModel(sunspec.IMMEDIATE_CONTROLS, scales), timing)
        self._rated = rated
        self._allow("WMaxLimPct", 0, 100, at_first=100)
        self._allow("OutPFSet", -1, 1, at_first=1)
        self._allow("VArPct_Mod", 0, 3, "VArMax")
        for name in ("VArWMaxPct", "VArMaxPct", "VArAvalPct"):
            self._allow(name, -100, 100)
        for name, (prefix, switch, at_rest) in _FUNCTIONS.items():
            self._allow(switch, 0, rated.sets_var or name in ("Conn", "WMaxLimPct"), at_rest)
            self._add_function(name, Function((prefix,), f"{name}_RvrtTms"))
            for time in {f"{name}_WinTms", f"{name}_RmpTms"} & self.model.points.keys():
                self._allow_any(time)

    def command(self) -> Command:
        limit_kw = self._share("WMaxLimPct") * self._rated.max_w / 1000
        return Command(
            limit_kw=limit_kw if self._is_on("WMaxLimPct") else None,
            reactive=self._reactive(),
            disconnected=self._is_on("Conn") or None,
        )

    def _reactive(self) -> Reactive | None:
        model, rated = self.model, self._rated
        if self._is_on("VArPct"):
            if model.says("VArPct_Mod", "WMax"):
                return Reactive(self._share("VArWMaxPct") * rated.max_w / 1000)
            if model.says("VArPct_Mod", "VArMax"):
                return Reactive(self._share("VArMaxPct") * rated.max_var / 1000)
            if model.says("VArPct_Mod", "VArAval"):
                return Reactive(available_share=self._share("VArAvalPct"))
        if not self._is_on("OutPFSet"):
            return None
        # In the EEI's convention, a negative power factor gives both powers the same sign.
        return Reactive(kvar_per_kw=kvar_per_kw_at(-(model.get("OutPFSet") or 1e-4)))

    def _is_on(self, function: str) -> bool:
        _, switch, at_rest = _FUNCTIONS[function]
        return self.model.raw(switch) != at_rest

    def _revert(self, function: str) -> None:
        _, switch, at_rest = _FUNCTIONS[function]
        self.model.set(**{switch: at_rest})


class StorageControls(Controls):
    """Model 124. A negative rate forces the opposite direction."""

    def __init__(self, model: ServedModel, battery: Battery, timing: Timing) -> None:
        super().__init__(model, timing)
        self._may_buy = battery.grid_charging and not battery.pv_charging_only
        self._allow("StorCtl_Mod", 0, _LIMITS_CHARGE | _LIMITS_DISCHARGE)
        self._allow("OutWRte", -100, 100, at_first=100)
        self._allow("InWRte", -100, 100, at_first=100)
        self._allow("ChaGriSet", 0, 1, "GRID" if self._may_buy else "PV")
        self._allow("MinRsvPct", 0, 100, at_first=100 * battery.soc_floor)
        self._floor_soc = self._share("MinRsvPct")
        self._allow_any("InOutWRte_WinTms")
        self._allow_any("InOutWRte_RmpTms")
        prefixes = "StorCtl_Mod", "OutWRte", "InWRte", "InOutWRte"
        self._add_function("rates", Function(prefixes, "InOutWRte_RvrtTms"))

    def command(self) -> Command:
        mode, whole_kw = self.model.raw("StorCtl_Mod") or 0, (self.model.get("WChaMax") or 0) / 1000
        low_kw = -self._share("InWRte") * whole_kw if mode & _LIMITS_CHARGE else -math.inf
        high_kw = self._share("OutWRte") * whole_kw if mode & _LIMITS_DISCHARGE else math.inf
        reserve_soc = self._share("MinRsvPct")
        return Command(
            range_kw=(min(low_kw, high_kw), high_kw) if mode else None,
            reserve_soc=reserve_soc if reserve_soc > self._floor_soc else None,
            surplus_only=(self._may_buy and self.model.says("ChaGriSet", "PV")) or None,
        )

    def _is_on(self, function: str) -> bool:
        return bool(self.model.raw("StorCtl_Mod"))

    def _revert(self, function: str) -> None:
        self.model.set(StorCtl_Mod=0)


class BankControls(Controls):
    """Model 802, which has no timers."""

    def __init__(self, model: ServedModel, battery: Battery, timing: Timing) -> None:
        super().__init__(model, timing)
        self._allow("SoCRsvMin", 0, 100, at_first=100 * battery.soc_floor)
        self._allow("SocRsvMax", 0, 100, at_first=100 * battery.soc_max)
        self._floor_soc, self._top_soc = self._share("SoCRsvMin"), self._share("SocRsvMax")
        self._allow("SetOp", 1, 2, "CONNECT")
        self._allow("SetInvState", 1, 3, "INVERTER_STARTED")
        self._allow("AlmRst", 0, 1)
        self._allow_any("CtrlHb")

    def command(self) -> Command:
        low_soc, high_soc = self._share("SoCRsvMin"), self._share("SocRsvMax")
        return Command(
            reserve_soc=low_soc if low_soc > self._floor_soc else None,
            ceiling_soc=high_soc if high_soc < self._top_soc else None,
            disconnected=self.model.says("SetOp", "DISCONNECT") or None,
        )

    def _written(self, names: Iterable[str]) -> None:
        self.model.set(AlmRst=0)  # no alarm latches
