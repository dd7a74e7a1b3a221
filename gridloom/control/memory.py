"""What a controller, its forecaster and the user's objects in them remember, for a checkpoint."""

from collections.abc import Sequence
from typing import Any

from gridloom.control.base import Controller
from gridloom.errors import InputError
from gridloom.outputs.storage.encoding import encode
from gridloom.outputs.storage.journal import memory_fault
from gridloom.usercode import ask


def _users(controller: Controller) -> list[Any]:
    forecaster = controller.forecaster and getattr(controller.forecaster.forecaster, "user", None)
    return [user for user in (controller.user, forecaster) if user is not None]


def save_memory(controller: Controller, foreign: Sequence[str] = ()) -> dict[str, Any]:
    """`foreign` names other people's simulators. mosaik has no way to ask for their state."""
    unsaved = [{"fault": f"the simulator '{name}' cannot be saved"} for name in foreign]
    return {"own": controller.state(), "users": [*map(_user_state, _users(controller)), *unsaved]}


def restore_memory(controller: Controller, memory: dict[str, Any]) -> None:
    if fault := memory_fault(memory):
        raise InputError(f"the run cannot be resumed, and must start again: {fault}")
    controller.restore(memory["own"])
    for user, saved in zip(_users(controller), memory["users"], strict=True):
        if "state" in saved:
            ask(user.load_state, saved["state"], read=lambda _: None)
        else:
            vars(user).update(saved["attributes"])


def _user_state(user: Any) -> dict[str, Any]:
    """A state that cannot be saved does not stop the run, but the run cannot be resumed."""
    name = type(user).__name__
    methods = [hasattr(user, method) for method in ("save_state", "load_state")]
    if all(methods):
        state = ask(user.save_state, read=lambda answer: answer)
        fault = _fault(state)
        return (
            {"fault": f"in what {name}.save_state returns, {fault}"} if fault else {"state": state}
        )
    remedy = "give the class both `save_state` and `load_state`"
    if any(methods) or not hasattr(user, "__dict__"):
        return {"fault": f"{name} cannot be saved; {remedy}"}
    for key, value in vars(user).items():
        if fault := _fault(value):
            return {"fault": f"in {name}.{key}, {fault}; {remedy}"}
    return {"attributes": dict(vars(user))}


def _fault(value: Any) -> str | None:
    try:
        encode(value, {})
    except (TypeError, RecursionError) as error:
        return str(error)
    return None
