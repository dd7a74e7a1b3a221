"""Load a scenario and all its inputs, or say everything that is wrong with them."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from gridloom.control.inputs import ControlInputs, load_control
from gridloom.core.site import Site
from gridloom.core.timegrid import TimeGrid
from gridloom.errors import InputError
from gridloom.hil.checks import check_register_maps
from gridloom.inputs.files import read_text
from gridloom.scenario.builder import build_site
from gridloom.scenario.bundled import find_scenario
from gridloom.scenario.consistency import check_consistency
from gridloom.scenario.context import Context
from gridloom.scenario.document import Document, plain, read_document
from gridloom.scenario.fields import AUTO
from gridloom.scenario.schema import ScenarioSpec
from gridloom.scenario.sources import Sources
from gridloom.scenario.stamped import check_stamps, lists_measurements, put_history_last
from gridloom.scenario.validation import Problems, validate

ScenarioSource = str | os.PathLike[str] | Mapping[str, Any]

_AUTO_HISTORY_D = (42, 28, 14, 7)


@dataclass(frozen=True, repr=False, eq=False)
class Scenario:
    """A checked scenario with its input files read.

    `load_scenario` makes one. Pass it to `run` or to a study to read the inputs only once.

    Examples
    --------
    >>> import gridloom
    >>> scenario = gridloom.load_scenario("quickstart", {"time.days": 1})
    >>> gridloom.run(scenario).summary["scenario"] == scenario.name
    True
    """

    name: str
    """The file's name without its suffix, or `scenario` for a dict."""
    spec: ScenarioSpec
    site: Site
    control: ControlInputs
    input_hashes: Mapping[str, str]
    fills: Sequence[Mapping[str, Any]]
    kept_files: Mapping[str, bytes]
    folder: Path
    repeated_files: Sequence[str] = ()
    auto_history: bool = False
    history_cause: str = ""
    """Why `history: auto` found no longer one."""
    assumptions: Sequence[str] = ()

    @property
    def controller_name(self) -> str:
        spec, code = self.spec.controller, self.control.controller or self.control.extension
        return spec.name or (code.name if code else spec.type)

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}: {self.site.time.steps} steps>"


def load_scenario(
    scenario: ScenarioSource | Scenario, overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """Check a scenario and read its input files, without running it.

    Parameters
    ----------
    scenario : path, str, dict or Scenario
        A scenario file, the name of a bundled example, or a dict with a file's keys. Paths in a
        dict start from the working directory, and a NumPy array or a pandas Series gives one value
        for each step.
    overrides : dict, optional
        New values for dotted keys, such as `{"time.days": 2}`.

    Returns
    -------
    Scenario
        Ready for `run` and the studies.

    Raises
    ------
    InputError
        With every fault that was found, each with its place.

    Examples
    --------
    >>> import gridloom
    >>> gridloom.load_scenario("quickstart", {"time.days": 2})
    <Scenario 'quickstart': 192 steps>
    """
    if isinstance(scenario, Scenario) and not overrides:
        return scenario
    return build_scenario(draft_scenario(scenario, overrides))


class Draft(NamedTuple):
    """A scenario before it is checked and its files are read."""

    name: str
    folder: Path
    document: Document

    def changed(self, overrides: Mapping[str, Any] | None) -> "Draft":
        old = self.document
        document = replace(old, data=plain(old.data), overridden=list(old.overridden))
        for key, value in (overrides or {}).items():
            document.override(key, value)
        return self._replace(document=document)


def draft_scenario(
    scenario: ScenarioSource | Scenario, overrides: Mapping[str, Any] | None = None
) -> Draft:
    if isinstance(scenario, Scenario):
        data = plain(scenario.spec.model_dump(exclude_unset=True))
        if scenario.auto_history:  # changed inputs may reach back less far
            data["time"]["history"] = AUTO
        draft = Draft(scenario.name, scenario.folder, Document(scenario.name, data))
    elif isinstance(scenario, Mapping):
        draft = Draft("scenario", Path.cwd(), Document("scenario", plain(scenario)))
    else:
        path = find_scenario(Path(scenario))
        document = read_document(read_text(path, os.fspath(scenario)))
        draft = Draft(path.stem, path.absolute().parent, document)
    return draft.changed(overrides) if overrides else draft


def build_scenario(
    draft: Draft,
    files: dict[str, bytes] | None = None,
    from_disk: bool = True,
    period: TimeGrid | None = None,
) -> Scenario:
    """Inputs come from `files`. With `from_disk`, those that it lacks are added to it.

    Series that only cover an earlier, shorter `period` are repeated.
    """
    files = {} if files is None else files
    time = draft.document.data.get("time")
    if not (isinstance(time, dict) and time.get("history") == AUTO):
        return _build(draft, files, from_disk, period)

    def with_history(days: int, cause: str) -> Scenario:
        changed = draft.changed({"time.history": f"{days}d" if days else None})
        scenario = _build(changed, files, from_disk, period)
        return replace(scenario, auto_history=True, history_cause=cause)

    cause = ""
    for days in _AUTO_HISTORY_D:
        try:
            scenario = with_history(days, cause)
        except InputError as error:
            cause = error.problems[0].rpartition("; ")[0] or error.problems[0]
            continue
        if not lists_measurements(draft.document.data, scenario.site.time):
            return scenario
        cause = "a list that is longer than a day has no past"
        break
    return with_history(0, cause)


def _build(
    draft: Draft, files: dict[str, bytes], from_disk: bool, period: TimeGrid | None
) -> Scenario:
    problems = Problems(draft.document)
    spec, set_aside = validate(draft.document, problems)
    time = replace(spec.time.grid(), billing_day=spec.tariff.billing_day)
    past = spec.time.past_grid()
    if past is not None and put_history_last(draft.document.data, past):
        spec, set_aside = validate(draft.document, problems)
    sources = Sources(draft.folder, time, spec.currency, files, from_disk)
    sources.period = period or time
    context = Context(spec, time, set_aside, sources, problems)
    site = build_site(context)
    control = load_control(spec, site, sources, context.checking)
    check_register_maps(spec, sources, problems)
    check_consistency(spec, set_aside, site, problems)
    if ("time",) not in set_aside:
        check_stamps(draft.document.data, time, past, problems)
    problems.raise_if_any()
    inputs = sources.hashes, sources.fills, sources.kept_files()
    return Scenario(
        draft.name,
        spec,
        site,
        control,
        *inputs,
        draft.folder,
        sources.repeated,
        assumptions=sources.assumptions,
    )
