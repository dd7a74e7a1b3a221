"""What the summary says of vehicles, and of each charging session."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.core.site import Site
from gridloom.core.timegrid import HOUR_S
from gridloom.devices.base import SeriesByName
from gridloom.devices.battery.ageing.model import hours_outside
from gridloom.devices.vehicle.model import NEGLIGIBLE_KWH, Vehicle
from gridloom.outputs.book import Book, TextTable
from gridloom.outputs.text.wording import counted, number, percent, untested_warnings

_MAX_NAMED = 3
_DOUBTFUL_H = 14 * 24


class VehicleBook(Book):
    def __init__(self, site: Site, devices: Sequence[Vehicle]) -> None:
        super().__init__(site, devices)
        self._steps = 0
        self._totals = [_Totals(vehicle) for vehicle in devices]

    def add(self, series: SeriesByName) -> None:
        span = slice(self._steps, self._steps + len(series["meter.p_kw"]))
        self._steps = span.stop
        for totals in self._totals:
            totals.add(span, series)
        self.ageing_cost = math.fsum(totals.ageing_cost for totals in self._totals)

    def figures(self) -> dict[str, Any]:
        if not self.devices:
            return {}
        sessions = [totals.sessions(self._steps) for totals in self._totals]
        rows = [row for own in sessions for row in own]
        pairs = zip(self._totals, sessions, strict=True)
        return {
            "vehicles": {totals.vehicle.name: totals.figures(own) for totals, own in pairs},
            "charging_sessions": rows,
            "charging_shortfall_kwh": math.fsum(row["shortfall_kwh"] for row in rows),
        }

    @staticmethod
    def warnings(summary: Mapping[str, Any]) -> list[str]:
        short = [
            row
            for row in summary.get("charging_sessions", ())
            if row["shortfall_kwh"] > NEGLIGIBLE_KWH
        ]
        notes = []
        for possible, cause in (
            (False, "cannot be met even at full power"),
            (True, "fell short"),
        ):
            if rows := [row for row in short if row["possible"] == possible]:
                named = [
                    f"{row['vehicle']}, {row['source']} ({row['shortfall_kwh']:,.1f} kWh short)"
                    for row in rows
                ]
                notes.append(f"{counted(len(rows), 'charging session')} {cause}: {_some(named)}.")
        for name, vehicle in summary.get("vehicles", {}).items():
            if (longest_h := vehicle["longest_session_h"]) == 0:
                notes.append(f"{name} has no charging session in this period.")
            elif longest_h > _DOUBTFUL_H:
                notes.append(
                    f"{name} has a charging session of {longest_h / 24:,.0f} days; check its dates."
                )
            if rows := vehicle["skipped_rows"]:
                notes.append(
                    f"{name} leaves out {counted(len(rows), 'faulty row')}: {_some(rows)}."
                )
            notes += untested_warnings(name, {"any": vehicle.get("untested_h", 0.0)})
        return notes

    @staticmethod
    def tables(summary: Mapping[str, Any]) -> dict[str, list[dict[str, Any]]]:
        if "vehicles" not in summary:
            return {}
        vehicles = [
            {"vehicle": name} | each | {"skipped_rows": len(each["skipped_rows"])}
            for name, each in summary["vehicles"].items()
        ]
        return {"vehicles": vehicles, "charging_sessions": summary["charging_sessions"]}

    @staticmethod
    def terminal_table(summary: Mapping[str, Any]) -> TextTable | None:
        vehicles = summary.get("vehicles", {})
        columns = {"charge_kwh": "Charged, kWh", "shortfall_kwh": "Short, kWh"}
        if any(each["discharge_kwh"] for each in vehicles.values()):
            columns["discharge_kwh"] = "Discharged, kWh"
        ages = any("soh" in each for each in vehicles.values())
        rows = [
            [
                name,
                f"{each['sessions'] - each['short_sessions']:,} of {each['sessions']:,}",
                *(number(each[key], 1) for key in columns),
                *[percent(each.get("soh"), 2)] * ages,
            ]
            for name, each in vehicles.items()
        ]
        return (
            (["Vehicle", "Sessions met", *columns.values(), *["Health"] * ages], rows)
            if rows
            else None
        )


def _some(texts: Sequence[str]) -> str:
    more = len(texts) - _MAX_NAMED
    return "; ".join(texts[:_MAX_NAMED]) + f"; and {more:,} more" * (more > 0)


class _Totals:
    def __init__(self, vehicle: Vehicle) -> None:
        self.vehicle, stays = vehicle, vehicle.timetable.stays
        self._kwh = {
            key: np.zeros(len(stays)) for key in ("charge_kwh", "discharge_kwh", "shortfall_kwh")
        }
        self._needed_kwh = [vehicle.need_kwh(stay) for stay in stays]
        self._soh, self._untested_h = 1.0, 0.0
        self._soc = vehicle.driving_soc[:1]

    def add(self, span: slice, series: SeriesByName) -> None:
        vehicle, timetable = self.vehicle, self.vehicle.timetable
        step_h, stay_at = timetable.time.step_h, timetable.stay_at[span]

        def own(quantity: str) -> Floats:
            return series.get(f"{vehicle.name}.{quantity}", np.zeros(len(stay_at)))

        amounts = (
            (own("demand_kw") - own("unserved_kw")) * step_h,
            own("p_kw") * step_h,
            own("shortfall_kwh"),
        )
        for sums, kwh in zip(self._kwh.values(), amounts, strict=True):
            np.add.at(sums, stay_at[stay_at >= 0], kwh[stay_at >= 0])
        if (law := vehicle.battery.ageing) is None:
            return
        soh = np.append(self._soh, own("soh"))
        for at in np.unique(stay_at[stay_at >= 0]).tolist():
            if (stay := timetable.stays[at]).start >= span.start:
                self._needed_kwh[at] = vehicle.need_kwh(stay, float(soh[stay.start - span.start]))
        trace = np.append(self._soc, vehicle.soc_trace(span.start, own("soc")))
        self._untested_h += hours_outside(
            law.tested, trace[None], step_h, vehicle.battery.temperature_c
        )["any"]
        self._soh, self._soc = float(soh[-1]), trace[-1:]

    @property
    def ageing_cost(self) -> float:
        return self.vehicle.battery.ageing_cost(self._soh) if self.vehicle.ages else 0.0

    def sessions(self, steps: int) -> list[dict[str, Any]]:
        """Those that have ended within these steps, and later ones that are bound to fall short."""
        vehicle, time, rows = self.vehicle, self.vehicle.timetable.time, []
        for at, stay in enumerate(vehicle.timetable.stays):
            needed_kwh, session = max(self._needed_kwh[at], 0.0), stay.session
            beyond_kwh = max(needed_kwh - vehicle.reachable_kwh(stay), 0.0)
            if stay.stop > steps and beyond_kwh <= NEGLIGIBLE_KWH:
                continue
            kwh = {key: float(sums[at]) for key, sums in self._kwh.items()}
            rows.append(
                {
                    "vehicle": vehicle.name,
                    "source": session.source,
                    "arrival": time.label_instant(session.arrival_s),
                    "departure": time.label_instant(session.departure_s),
                    "needed_kwh": needed_kwh,
                    **kwh,
                    "shortfall_kwh": max(kwh["shortfall_kwh"], beyond_kwh),
                    "possible": beyond_kwh <= NEGLIGIBLE_KWH,
                }
            )
        return rows

    def figures(self, sessions: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
        stays_s = [
            each.session.departure_s - each.session.arrival_s
            for each in self.vehicle.timetable.stays
        ]
        figures = {
            "sessions": len(sessions),
            "short_sessions": sum(row["shortfall_kwh"] > NEGLIGIBLE_KWH for row in sessions),
            "longest_session_h": max(stays_s, default=0) / HOUR_S,
            "skipped_rows": list(self.vehicle.skipped_rows),
            **{key: float(self._kwh[key].sum()) for key in ("charge_kwh", "discharge_kwh")},
            "shortfall_kwh": math.fsum(row["shortfall_kwh"] for row in sessions),
        }
        aged = {"soh": self._soh, "ageing_cost": self.ageing_cost, "untested_h": self._untested_h}
        return figures | aged if self.vehicle.ages else figures
