"""Builds an FMU of an ideal battery, for FMI 2 or 3. It needs a C compiler."""

import os
import re
import shutil
import subprocess
import zipfile
from pathlib import Path

import fmpy
import pytest

HEADERS = Path(fmpy.__file__).with_name("c-code")
VARIABLES = {
    # name: causality, start, unit. Its power counts charging, and its charge is in per cent.
    "P_set": ("input", 0, "W"),
    "P": ("output", None, "W"),
    "SOC": ("output", None, None),
    "SOH": ("output", None, None),
    "clock": ("output", None, None),
    "capacity_wh": ("parameter", 100_000, None),
    "efficiency": ("parameter", 1, None),
    "soc_start": ("parameter", 50, None),
    "most_w": ("parameter", 1e9, None),
    "fade_per_h": ("parameter", 0, None),
    "fault": ("parameter", 0, None),
}
ERROR, CRASH, HANG, QUIT = 1, 2, 3, 4
"""Values of `fault`, which strikes after three hours."""

SOURCE = r"""
#include <math.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

enum { NAMES };
static double v[] = { STARTS };

static void start(void) { v[SOC] = v[soc_start]; v[SOH] = 1; }

static int advance(double time_s, double step_s) {
    if (time_s >= 3 * 3600 && v[fault]) {
        if (v[fault] == 2) raise(SIGKILL);
        if (v[fault] == 3) { fclose(fopen(HUNG, "w")); sleep(60); }
        return v[fault];
    }
    double hours = step_s / 3600, wh = v[capacity_wh] * v[SOH];
    double watts = fmin(fmax(v[P_set], -v[most_w]), v[most_w]);
    double gain = watts > 0 ? v[efficiency] : 1 / v[efficiency];
    double soc = fmin(fmax(v[SOC] + 100 * watts * gain * hours / wh, 0), 100);
    v[P] = (soc - v[SOC]) / 100 * wh / gain / hours;
    v[SOC] = soc;
    v[SOH] -= v[fade_per_h] * hours;
    v[clock] = time_s + step_s;
    return 0;
}

#define GET { for (size_t i = 0; i < n; i++) x[i] = v[r[i]]; return 0; }
#define SET { for (size_t i = 0; i < n; i++) v[r[i]] = x[i]; return 0; }

#if VERSION == 2
#include "fmi2FunctionTypes.h"
static fmi2CallbackLogger say;
void *fmi2Instantiate(char *name, int type, char *guid, char *uri, fmi2CallbackFunctions *calls) {
    say = calls->logger;
    return v;
}
int fmi2ExitInitializationMode(void *c) { start(); return 0; }
int fmi2GetReal(void *c, unsigned *r, size_t n, double *x) GET
int fmi2SetReal(void *c, unsigned *r, size_t n, double *x) SET
int fmi2DoStep(void *c, double time_s, double step_s) {
    int outcome = advance(time_s, step_s);
    if (outcome == 1) say(0, "battery", fmi2Error, "error", "cell %d is on fire", 7);
    return outcome == 1 ? fmi2Error : outcome ? fmi2Discard : fmi2OK;
}
#else
#include "fmi3FunctionTypes.h"
static fmi3LogMessageCallback say;
void *fmi3InstantiateCoSimulation(char *name, char *token, char *path, bool visible, bool logs,
        bool events, bool early, void *wanted, size_t n, void *own, fmi3LogMessageCallback log) {
    say = log;
    return v;
}
int fmi3ExitInitializationMode(void *c) { start(); return 0; }
int fmi3GetFloat64(void *c, unsigned *r, size_t n, double *x) GET
int fmi3SetFloat64(void *c, unsigned *r, size_t n, double *x) SET
int fmi3DoStep(void *c, double time_s, double step_s, bool keep, bool *event, bool *end,
        bool *early, double *reached_s) {
    int outcome = advance(time_s, step_s);
    if (outcome == 1) say(0, fmi3Error, "error", "cell 7 is on fire");
    *end = outcome == 4;
    *reached_s = v[clock];
    return outcome == 1 ? fmi3Error : fmi3OK;
}
#endif
"""


def description(version):
    rows = []
    for reference, (name, (causality, start, unit)) in enumerate(VARIABLES.items()):
        head = f'name="{name}" valueReference="{reference}" causality="{causality}"'
        head += ' variability="fixed"' * (causality == "parameter")
        value = f' start="{start}"' * (start is not None) + f' unit="{unit}"' * bool(unit)
        rows.append(
            f"<ScalarVariable {head}><Real{value}/></ScalarVariable>"
            if version == 2
            else f"<Float64 {head}{value}/>"
        )
    token = "guid" if version == 2 else "instantiationToken"
    return (
        f'<fmiModelDescription fmiVersion="{version}.0" modelName="battery" {token}="1">'
        '<CoSimulation modelIdentifier="battery"/>'
        f"<ModelVariables>{''.join(rows)}</ModelVariables><ModelStructure/></fmiModelDescription>"
    )


def build(folder, version):
    """One that hangs first writes the file `hung` in `folder`."""
    if (compiler := shutil.which("cc")) is None:
        (pytest.fail if os.environ.get("GRIDLOOM_REQUIRE_CC") else pytest.skip)(
            "needs a C compiler"
        )
    source = SOURCE.replace("NAMES", ", ".join(VARIABLES))
    source = source.replace("STARTS", ", ".join(str(each[1] or 0) for each in VARIABLES.values()))
    header = (HEADERS / f"fmi{version}Functions.h").read_text()
    for name in re.findall(r"^#define (fmi\d\w+) +fmi\dFullName", header, re.M):
        if f"{name}(" not in source:  # an FMU exports every function of the standard
            source += f"int {name}(void) {{ return 0; }}\n"
    (folder / "battery.c").write_text(source)
    flags = f"-DVERSION={version}", f'-DHUNG="{folder / "hung"}"', f"-I{HEADERS}"
    command = [compiler, "-shared", "-fPIC", *flags, "battery.c", "-o", "library", "-lm"]
    subprocess.run(command, cwd=folder, check=True)
    platform = fmpy.platform if version == 2 else fmpy.platform_tuple
    with zipfile.ZipFile(path := folder / f"battery{version}.fmu", "w") as archive:
        archive.writestr("modelDescription.xml", description(version))
        archive.write(
            folder / "library", f"binaries/{platform}/battery{fmpy.sharedLibraryExtension}"
        )
    return path
