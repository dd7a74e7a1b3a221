"""A controller that is chosen outside the scenario file."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gridloom import usercode
from gridloom.control.spec import CONTROLLER_SPECS, controller_type
from gridloom.errors import InputError, suggest
from gridloom.inputs.files import read_text
from gridloom.scenario.document import plain
from gridloom.scenario.loading import Draft
from gridloom.scenario.paths import with_files_renamed


def with_controller(draft: Draft, choice: Any, overrides: Mapping[str, Any] | None = None) -> Draft:
    """`choice` is a type, `FILE.py` or `FILE.py:Class`, a controller's keys, or an object.

    Keys that name no other controller change the scenario's own, and a class with `extend` joins
    the scenario's optimiser. The overrides come after the choice.
    """
    for key in {"controller", "controller.type"} & set(overrides or ()):
        raise InputError(f"a controller is given twice: also by setting `{key}`; keep one")
    own = draft.document.data.get("controller", {})
    own_type = controller_type(own) if isinstance(own, dict) else None
    unnamed = {key: own[key] for key in own if key != "name"} if own_type else {}
    optimiser = unnamed if own_type == "rolling_horizon" else {}
    if isinstance(choice, Mapping):
        # Paths that do not come from the scenario file do not start from it.
        keys = with_files_renamed(plain(choice), lambda name: str(Path(name).absolute()))
        if not keys.keys() & {"type", "file", "object"}:
            keys = (unnamed if own_type == "python" else optimiser) | keys
    elif isinstance(choice, str) and choice in CONTROLLER_SPECS:
        keys = own if own_type == choice else {"type": choice}
    else:
        if isinstance(choice, str | os.PathLike):
            code, source = _file(os.fspath(choice))
        else:
            code, source = {"object": choice}, choice
        if hasattr(source, "extend") and not hasattr(source, "decide"):
            keys = optimiser | {"extension": code}
        else:
            keys = {"type": "python", **code}
    return draft.changed({"controller": keys}).changed(overrides)


def _file(choice: str) -> tuple[dict[str, Any], type]:
    name, _, class_name = choice.rpartition(":") if ".py:" in choice else (choice, "", "")
    if not name.endswith(".py"):
        raise InputError(
            f"'{choice}' is neither a controller nor a Python file; "
            f"{suggest(choice, CONTROLLER_SPECS.keys() - {'python'})}"
        )
    module = usercode.load_module(name, lambda file: read_text(Path(file), file).text, Path)
    extends = usercode.classes_with(module, "extend") and not usercode.classes_with(
        module, "decide"
    )
    if usercode.classes_with(module, "predict") and not (
        extends or usercode.classes_with(module, "decide")
    ):
        raise InputError(f"{name} holds a forecaster; pass it as {{forecast: {{file: {name}}}}}")
    source = usercode.find_class(module, class_name or None, "extend" if extends else "decide")
    return {"file": str(Path(name).absolute()), "class": class_name or None}, source
