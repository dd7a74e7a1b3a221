"""A low-voltage feeder's inverters under OpenDSS's InvControl: opendss_curves.py CASE.json"""

import json
import sys
from pathlib import Path

import opendssdirect as dss


def solve(case: dict, sun_kw: float) -> list[list[float]]:
    """Each plant's kW, kvar and voltage in pu."""
    kva, (var_pu, var), (watt_pu, watt) = case["kva"], case["volt_var"], case["volt_watt"]
    commands = [
        "clear",
        f"new circuit.c bus1=b1 basekv=0.4 pu={case['slack_pu']} r1=0 x1=1e-8 r0=0 x0=1e-8",
        *(
            f"new line.l{end} bus1=b{start} bus2=b{end} r1={r} x1={x} r0={r} x0={x} c1=0 c0=0"
            for start, end, r, x in case["lines"]
        ),
        *(
            f"new pvsystem.p{bus} bus1=b{bus} kv=0.4 kva={kva} pmpp={kva} irradiance={sun_kw / kva}"
            f" kvarmax={kva} kvarmaxabs={kva} %cutin=0 %cutout=0 vmaxpu=1.5 wattpriority=no"
            for bus in case["buses"]
        ),
        f"new xycurve.vv npts={len(var)} xarray={var_pu} yarray={var}",
        f"new xycurve.vw npts={len(watt)} xarray={watt_pu} yarray={watt}",
        "new invcontrol.i combimode=vv_vw vvc_curve1=vv voltwatt_curve=vw refreactivepower=varmax"
        " voltwattyaxis=kvaratingpu voltage_curvex_ref=rated deltaq_factor=0.1 deltap_factor=0.1"
        " varchangetolerance=1e-7 activepchangetolerance=1e-7 voltagechangetolerance=1e-9",
        "set voltagebases=[0.4] tolerance=1e-11 maxiterations=200 maxcontroliter=5000",
        "calcvoltagebases",
        "solve",
    ]
    dss.Text.Commands(commands)
    rows = []
    for bus in case["buses"]:
        dss.Circuit.SetActiveElement(f"pvsystem.p{bus}")
        drawn = dss.CktElement.TotalPowers()
        dss.Circuit.SetActiveBus(f"b{bus}")
        rows.append([-drawn[0], -drawn[1], dss.Bus.puVmagAngle()[0]])
    return rows


if __name__ == "__main__":
    given = json.loads(Path(sys.argv[1]).read_text())
    print(json.dumps({"steps": [solve(given, sun_kw) for sun_kw in given["sun_kw"]]}))
