"""The released surface, one entry a line. To add what is new: python tests/surface.py

An entry is never taken out of `released_surface.txt`, since programs depend on it.
"""

import inspect
from pathlib import Path

from typer.main import get_command

import gridloom
from gridloom import cosim, gym
from gridloom.cli import app
from gridloom.control.dispatch.extension import PlanModel
from gridloom.control.observation import Observation
from gridloom.scenario.json_schema import scenario_schema

RELEASED = Path(__file__).with_name("released_surface.txt")
HEADER = "# What releases have promised. Never remove a line. To add: python tests/surface.py\n"
REQUIRED = " is required"

# What the manual names of each class. Users get a Situation as `now`, and a PlanModel as `plan`.
MEMBERS = {
    "gridloom.InputError": (gridloom.InputError, "problems"),
    "gridloom.Results": (
        gridloom.Results,
        "summary series bus_vm_pu branch_loading_pct modules plans plan forecast_errors scenario path folder",
    ),
    "gridloom.Scenario": (gridloom.Scenario, "name"),
    "gridloom.Study": (gridloom.Study, "summary table folder"),
    "gridloom.gym.MicrogridEnv": (
        gym.MicrogridEnv,
        "__init__ reset step close action_for controller action_names observation_names",
    ),
    "gridloom.gym.MicrogridEnvV1": (gym.MicrogridEnvV1, "__init__ step render observation_scales"),
    "now": (
        Observation,
        "time times steps step_h measured history forecast events outage peak_import_kw batteries generators flexible_loads",
    ),
    "plan": (PlanModel, "steps times __getitem__ require add_cost block"),
}


def signature(name, function, skip=0):
    """A parameter has an entry for each way in which it can be passed."""
    yield f"python {name}()"
    for at, each in enumerate(list(inspect.signature(function).parameters.values())[skip:], 1):
        if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD):
            yield f"python {name}() {each.name} at position {at}"
        if each.kind in (each.KEYWORD_ONLY, each.POSITIONAL_OR_KEYWORD):
            yield f"python {name}() {each.name} by keyword"
        if each.default is each.empty and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            yield f"python {name}() {each.name}{REQUIRED}"


def python_entries():
    for module in (gridloom, gym, cosim):
        for key in module.__all__:
            name, value = f"{module.__name__}.{key}", getattr(module, key)
            yield from [f"python {name}"] if inspect.isclass(value) else signature(name, value)
    for name, (owner, members) in MEMBERS.items():
        # `co_names` has the attributes that the constructor sets.
        present = {*dir(owner), *owner.__init__.__code__.co_names, *inspect.get_annotations(owner)}
        for key in present & set(members.split()):
            if inspect.isfunction(value := getattr(owner, key, None)):
                yield from signature(f"{name}.{key}", value, skip=1)
            else:
                yield f"python {name}.{key}"
    for simulator in (cosim.Devices, cosim.Grid):
        for model, meta in simulator().meta["models"].items():
            for key in (*(f"{each}=" for each in meta["params"]), *meta["attrs"]):
                yield f"mosaik {simulator.__name__}.{model} {key}"


def command_entries():
    main = get_command(app)
    commands = {f"gridloom {name}": each for name, each in main.commands.items()}
    for name, command in {"gridloom": main, **commands}.items():
        yield f"command {name}"
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        for each in command.params:
            if each in arguments:
                entries = [f"argument {arguments.index(each) + 1}"]
            else:
                entries = [flag + " VALUE" * (not each.is_flag) for flag in each.opts]
            yield from (f"command {name} {entry}" for entry in entries)
            yield from [f"command {name} {entries[0]}{REQUIRED}"] * each.required


def scenario_entries(schema):
    """`*` is a name that the user chooses. The forms of a section are told apart by their `type`."""

    def walk(node, path):
        if "$ref" in node:
            node = schema["$defs"][node["$ref"].rpartition("/")[2]]
        for form in (*node.get("anyOf", ()), *node.get("oneOf", ())):
            yield from walk(form, path)
        for value in node.get("enum", [node["const"]] if "const" in node else ()):
            yield f"scenario {path} = {value}"
        if isinstance(items := node.get("items"), dict):
            yield from walk(items, path)
        for named in (
            node.get("additionalProperties"),
            *node.get("patternProperties", {}).values(),
        ):
            if isinstance(named, dict):
                yield from walk(named, f"{path}.*")
        keys = node.get("properties", {})
        kinds = keys.get("type", {})
        for kind in kinds.get("enum", [kinds.get("const")]):
            for key, inner in keys.items():
                place = f"{path}{f'({kind})' if kind else ''}.{key}".lstrip(".")
                yield f"scenario {place}"
                yield from [f"scenario {place}{REQUIRED}"] * (key in node.get("required", ()))
                yield from walk(inner, place) if key != "type" else ()

    return walk(schema, "")


def surface():
    return {*python_entries(), *command_entries(), *scenario_entries(scenario_schema())}


def released():
    return set(RELEASED.read_text("utf-8").splitlines()[1:])


def breaches(before, now):
    """What is gone, and what an older function, command or section newly requires."""

    def owner(entry):
        kind, *words = entry.removesuffix(REQUIRED).split(" ")
        if kind == "scenario":
            return f"{kind} {words[0].rpartition('.')[0]}."
        return " ".join([kind, *words[: 2 if kind == "command" else 1]]) + " "

    def is_old(entry):
        start = owner(entry).replace("scenario .", "scenario ")
        return any(f"{old} ".startswith(start) for old in before)

    gone = [f"gone: {entry}" for entry in before - now if not entry.endswith(REQUIRED)]
    demanded = [entry for entry in now - before if entry.endswith(REQUIRED) and is_old(entry)]
    return sorted(gone + [f"new: {entry}" for entry in demanded])


if __name__ == "__main__":
    before, now = released() if RELEASED.exists() else set(), surface()
    if broken := breaches(before, now):
        raise SystemExit("\n".join(["The released surface is broken.", *broken]))
    # What has become optional must stay so, which is why its old entry is not kept.
    RELEASED.write_text(HEADER + "".join(f"{entry}\n" for entry in sorted(now)), "utf-8")
    print(f"{len(now - before):,} entries added to {RELEASED}")
