"""The controls of SunSpec's 700 series: setpoints in 704, and curves in 705 and 706."""

from collections.abc import Iterable

from gridloom.devices.inverter import VoltageCurve
from gridloom.devices.spec import checked_curve
from gridloom.hil.modbus import sunspec
from gridloom.hil.modbus.controls import Command, Controls, Function, Reactive, Timing
from gridloom.hil.modbus.ratings import Ratings
from gridloom.hil.modbus.served_model import ServedModel
from gridloom.hil.modbus.sunspec import scale_factor

# Each function has an enable, a timer, and these values with their reversion twins.
_VALUES = {
    "WMaxLimPct": ("WMaxLimPct",),
    "WSet": ("WSet", "WSetPct"),
    "VarSet": ("VarSet", "VarSetPct"),
}
_ACTIVE, _CLIENTS, _SCENARIOS = 1, 2, 3  # the curves of a model
_MIN_POINTS = 6


class SetpointControls(Controls):
    """Model 704."""

    def __init__(self, rated: Ratings, charges: bool, timing: Timing) -> None:
        super().__init__(model := ServedModel(sunspec.CONTROLS, {}), timing)
        self._rated, max_w, max_var = rated, rated.max_w, rated.max_var
        model.set(WMaxLimPct_SF=-2, WSetPct_SF=-2, WSet_SF=scale_factor(max_w, 2**31 - 1))
        self._allow_twins("WMaxLimPct", 0, 100, at_first=100)
        self._allow_twins("WSet", -max_w * charges, max_w)
        self._allow_twins("WSetPct", -100 * charges, 100)
        self._allow("WSetMod", 0, 1, "WATTS")
        if rated.sets_var:
            model.set(VarSetPct_SF=-2, VarSet_SF=scale_factor(max_var, 2**31 - 1))
            self._allow_twins("VarSet", -max_var, max_var)
            self._allow_twins("VarSetPct", -100, 100)
            self._allow("VarSetMod", 0, 4, "VARS")
            self._allow("VarSetPri", 0, 1, "ACTIVE")
        for name in _VALUES:
            if rated.sets_var or name != "VarSet":
                self._allow_twins(f"{name}Ena", 0, 1)
                self._add_function(name, Function((name,), f"{name}RvrtTms", f"{name}RvrtRem"))

    def command(self) -> Command:
        model, max_kw = self.model, self._rated.max_w / 1000
        p_kw = self._share("WSetPct") * max_kw
        if model.says("WSetMod", "WATTS"):
            p_kw = (model.get("WSet") or 0.0) / 1000
        return Command(
            p_kw if self._is_on("WSet") else None,
            self._share("WMaxLimPct") * max_kw if self._is_on("WMaxLimPct") else None,
            self._reactive() if self._is_on("VarSet") else None,
        )

    def _reactive(self) -> Reactive:
        model, rated, share = self.model, self._rated, self._share("VarSetPct")
        by_mode_var = {
            "W_MAX_PCT": share * rated.max_w,
            "VAR_MAX_PCT": share * rated.max_var,
            "VA_MAX_PCT": share * rated.va,
            "VARS": model.get("VarSet") or 0.0,
        }
        for mode, q_var in by_mode_var.items():
            if model.says("VarSetMod", mode):
                return Reactive(q_var / 1000, comes_first=model.says("VarSetPri", "REACTIVE"))
        return Reactive(available_share=share)

    def _allow_twins(self, name: str, low: float, high: float, at_first: float = 0) -> None:
        for point in (name, f"{name}Rvrt"):
            self._allow(point, low, high, at_first)

    def _is_on(self, function: str) -> bool:
        return self.model.says(f"{function}Ena", "ENABLED")

    def _revert(self, function: str) -> None:
        names = (f"{function}Ena", *_VALUES[function])
        self.model.set(**{name: self.model.get(f"{name}Rvrt") for name in names})


def room_for(curve: VoltageCurve) -> int:
    """How many points a client may put in its place."""
    return max(len(curve), _MIN_POINTS)


class CurveControls(Controls):
    """Model 705 or 706. Curve 1 is in force, clients write curve 2, and 3 is the scenario's."""

    def __init__(self, kind: str, curve: VoltageCurve, rated: Ratings, timing: Timing) -> None:
        self._kind, self._rated, self._room = kind, rated, room_for(curve)
        self._is_var = kind == "volt_var"
        self._power = "Var" if self._is_var else "W"
        number = sunspec.VOLT_VAR if self._is_var else sunspec.VOLT_WATT
        super().__init__(model := ServedModel(number, {}, (_SCENARIOS, self._room)), timing)
        self._adopted: VoltageCurve | None = None
        largest_pct = 100 / self._rating_share("W_MAX_PCT")
        model.set(V_SF=-2, RspTms_SF=-1, DeptRef_SF=scale_factor(largest_pct, finest=-2))
        model.set(NCrv=_SCENARIOS, NPt=self._room, RvrtCrv=_SCENARIOS, AdptCrvRslt="COMPLETED")
        self._allow("Ena", 0, 1, "ENABLED")
        self._allow("AdptCrvReq", 0, _SCENARIOS)
        self._add_function("curve", Function(("Ena", "Adpt", "Rvrt"), "RvrtTms", "RvrtRem"), 0)

        own, reference = f"Crv{_CLIENTS}.", "VA_MAX_PCT" if self._is_var else "W_MAX_PCT"
        self._allow(f"{own}ActPt", 0, self._room, len(curve))
        self._allow(f"{own}DeptRef", 0, 3 if self._is_var else 1, reference)
        self._allow_any(f"{own}RspTms")
        if self._is_var:
            self._allow(f"{own}Pri", 1, 1, "REACTIVE")
            self._allow(f"{own}VRef", 100, 100, 100)
            self._allow(f"{own}VRefAutoEna", 0, 0)
        padded = [*curve, *[(0.0, 0.0)] * (self._room - len(curve))]
        for index, (vm_pu, share) in enumerate(padded, 1):
            power_pct = 100 * share / self._rating_share(reference)
            self._allow(f"{own}Pt{index}.V", 0, 150, 100 * vm_pu)
            self._allow(f"{own}Pt{index}.{self._power}", -largest_pct, largest_pct, power_pct)
        model.set(**{f"{own}ReadOnly": "RW"})
        self._copy(_CLIENTS, _ACTIVE)
        self._copy(_CLIENTS, _SCENARIOS)

    def command(self) -> Command:
        curve = self._adopted if self.model.says("Ena", "ENABLED") else ()
        return Command(volt_var=curve) if self._is_var else Command(volt_watt=curve)

    def _written(self, names: Iterable[str]) -> None:
        if "AdptCrvReq" not in names or (index := self.model.raw("AdptCrvReq") or 0) <= _ACTIVE:
            return
        try:
            self._adopted = self._clients_curve() if index == _CLIENTS else None
        except ValueError:
            self.model.set(AdptCrvRslt="FAILED")
        else:
            self._copy(index, _ACTIVE)
            self.model.set(AdptCrvRslt="COMPLETED")

    def _clients_curve(self) -> VoltageCurve:
        own = f"Crv{_CLIENTS}."
        symbols = self.model.points[f"{own}DeptRef"].symbols
        share = self._rating_share(next(e for e in symbols if self.model.says(f"{own}DeptRef", e)))
        points = [
            (self._share(f"{own}Pt{at}.V"), share * self._share(f"{own}Pt{at}.{self._power}"))
            for at in range(1, (self.model.raw(f"{own}ActPt") or 0) + 1)
        ]
        # The registers' rounding may take the whole rating a little beyond itself.
        points = [(v, max(min(y, 1.0), -1.0) if abs(y) < 1.001 else y) for v, y in points]
        return tuple(checked_curve(points, -1.0 if self._is_var else 0.0))

    def _rating_share(self, reference: str) -> float:
        """What 100 % of a reference is of `rating_kva`, to which the plant's curves refer."""
        if "AVAL" in reference:
            raise ValueError("a curve cannot refer to the available power")
        return min(self._rated.w / self._rated.var, 1.0) or 1.0 if reference == "W_MAX_PCT" else 1.0

    def _copy(self, source: int, target: int) -> None:
        model, prefix = self.model, f"Crv{source}."
        for name, point in model.points.items():
            if name.startswith(prefix):
                twin = model.points[name.replace(prefix, f"Crv{target}.")]
                model.words[twin.span] = model.words[point.span]
        model.set(**{f"Crv{target}.ReadOnly": "R"})

    def _is_on(self, function: str) -> bool:
        return self.command() != Command()

    def _revert(self, function: str) -> None:
        self._adopted = None
        self._copy(_SCENARIOS, _ACTIVE)
        self.model.set(Ena="ENABLED")
