"""A study's command: its own options, then those that all studies share."""

from collections.abc import Callable
from inspect import signature
from typing import Any

import typer

from gridloom.cli import common
from gridloom.cli.options import (
    JsonOption,
    NoReportOption,
    OutputOption,
    SetOption,
    parse_overrides,
)
from gridloom.studies import StudyKind


def study_command(kind: StudyKind) -> Callable[..., None]:
    """Each parameter of the study's `options` goes to the study's function under its own name.

    `options` returns those that it had to parse. Its file may also define `PROGRESS`, the label of
    a progress bar, `files(summary)`, those to list by label, and `failed(summary)`, for status 1.
    """
    own = kind.module("command")

    def command(
        *,
        output: OutputOption = None,
        settings: SetOption = None,
        as_json: JsonOption = False,
        no_report: NoReportOption = False,
        **given: Any,
    ) -> None:
        with common.reporting_errors(as_json, reuses="again" in given):
            function = getattr(kind.module("study"), kind.name)
            given |= own.options(**given)
            given |= {"output": output, "overrides": parse_overrides(settings)}
            if hasattr(own, "PROGRESS"):
                with common.progress_bar(own.PROGRESS) as progress:
                    study = function(**given, progress=progress)
            else:
                study = function(**given)
        report = common.report_unless(no_report, study.folder, as_json)
        if as_json:
            common.warn(study.summary["warnings"])
            common.print_json(study.summary)
        else:
            kind.module("terminal").show(common.terminal(), study.summary)
            if reused := study.summary.get("reused"):
                print(f"Finished before, and not repeated: {reused:,}.")
            files = own.files(study.summary) if hasattr(own, "files") else {}
            places = {label: study.folder / name for label, name in files.items()}
            common.print_places({"Results": study.folder, **places, "Report": report})
        if hasattr(own, "failed") and own.failed(study.summary):
            raise typer.Exit(1)

    shared = list(signature(command).parameters.values())[:-1]
    parameters = [*signature(own.options).parameters.values(), *shared]
    command.__signature__ = signature(command).replace(parameters=parameters)  # type: ignore[attr-defined]
    command.__name__, command.__doc__ = kind.name, own.options.__doc__
    return command
