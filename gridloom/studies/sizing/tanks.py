"""Sizing plans without fuel tanks, which is exact as long as none of them would run dry."""

from gridloom.devices.generator.dispatch.units import has_tank, is_switched
from gridloom.errors import InputError
from gridloom.studies.sizing.case import SizingCase
from gridloom.studies.sizing.model.operation import PeriodDispatch
from gridloom.studies.sizing.model.period import Period

_ROUNDING = 1e-6


def check_tanks(case: SizingCase, period: Period, plan: PeriodDispatch) -> None:
    """Typical days do not follow each other. Their design is checked on the whole series."""
    if period.days:
        return
    site = case.scenario.site
    running = plan.values["running"].reshape(-1, site.time.steps)
    for row, unit in enumerate(site.generators):
        if (fuel := unit.fuel) is None or not has_tank(unit):
            continue
        p_kw, level_l = plan.p_kw[site.rows.generators][row], fuel.initial_l
        on = running[row] if is_switched(case.site.generators[row]) else p_kw > _ROUNDING
        for step, used_l in enumerate((fuel.l_per_h * on + fuel.l_per_kwh * p_kw) * fuel.step_h):
            level_l = fuel.refilled_l(level_l, step) - used_l
            if level_l < -_ROUNDING * fuel.tank_l:
                cause = (
                    f"sizing cannot ration fuel, and its dispatch would empty this tank at "
                    f"{site.time.label(step)}; add `deliveries`, or size without the tank"
                )
                place = "generators", unit.name, "fuel", "tank_l"
                raise InputError(case.draft.document.message(place, cause))
