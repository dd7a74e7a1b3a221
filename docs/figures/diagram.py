"""The control loop of a run, as plain SVG."""

from pathlib import Path

_INK = "#1d2b3a"
_DATA, _CONTROL, _PLANT = "#f1f3f5", "#dcecf7", "#dff3ec"


def draw(path: Path) -> None:
    parts = [
        '<rect width="860" height="470" fill="white"/>',
        _box(10, 10, 150, 450, _DATA, "Scenario", "Devices", "Network", "Tariff", "Time series"),
        _box(250, 10, 600, 130, _CONTROL, "Controller (here MPC, once a day)"),
        _box(265, 50, 170, 75, "white", "Forecast", "demand, PV, wind, prices"),
        _box(465, 50, 170, 75, "white", "Plan", "the cheapest next 48 h"),
        _box(665, 50, 170, 75, "white", "Policy", "allows for forecast errors"),
        _box(250, 205, 600, 150, _PLANT, "Plant (in every step)"),
        _box(265, 245, 170, 95, "white", "Devices", "loads, PV, wind,", "batteries, generators"),
        _box(465, 245, 170, 95, "white", "Network and meter", "AC power flow,", "the bill"),
        _box(665, 245, 170, 95, "white", "Local control", "standby generators,", "load shedding"),
        _box(250, 400, 600, 60, _DATA, "Results", "results.h5 and report.html"),
        _arrow(160, 75, 250, 75, "past data", -30, -8),
        _arrow(160, 280, 250, 280, "actual data", -36, -8),
        _arrow(435, 87, 465, 87),
        _arrow(635, 87, 665, 87),
        _arrow(750, 140, 750, 205, "setpoints and limits", -122, 5),
        _arrow(350, 205, 350, 140, "measurements, such as state of charge", 10, 5),
        _arrow(435, 285, 465, 285),
        _arrow(465, 302, 435, 302),
        _arrow(635, 285, 665, 285),
        _arrow(665, 302, 635, 302),
        _arrow(550, 355, 550, 400, "powers, voltages, costs, ageing", 10, 5),
    ]
    head = (
        '<svg xmlns="http://www.w3.org/2000/svg" width="860" height="470" viewBox="0 0 860 470" '
        f'font-family="Arial, Helvetica, sans-serif" font-size="13" fill="{_INK}">\n'
        '<marker id="tip" markerWidth="7" markerHeight="6" refX="6.5" refY="3" orient="auto">'
        '<path d="M0 0L7 3L0 6z"/></marker>'
    )
    path.write_text("\n".join([head, *parts, "</svg>\n"]), "utf-8", newline="\n")


def _box(x: int, y: int, width: int, height: int, fill: str, title: str, *lines: str) -> str:
    middle = f'x="{x + width // 2}" text-anchor="middle"'
    return (
        f'<rect x="{x}" y="{y}" width="{width}" height="{height}" rx="6" fill="{fill}" '
        'stroke="#8a939b"/>'
        f'<text {middle} y="{y + 26}" font-size="15" font-weight="bold">{title}</text>'
    ) + "".join(
        f'<text {middle} y="{y + 48 + 19 * row}">{line}</text>' for row, line in enumerate(lines)
    )


def _arrow(x1: int, y1: int, x2: int, y2: int, label: str = "", dx: int = 0, dy: int = 0) -> str:
    """The label starts `dx` and `dy` from the arrow's middle."""
    style = f'stroke="{_INK}" stroke-width="1.5" marker-end="url(#tip)"'
    line = f'<path d="M{x1} {y1}L{x2} {y2}" {style}/>'
    text = f'<text x="{(x1 + x2) // 2 + dx}" y="{(y1 + y2) // 2 + dy}">{label}</text>'
    return line + text * bool(label)
