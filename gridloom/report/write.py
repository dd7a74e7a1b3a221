"""Writes `report.html` for whatever an output folder holds."""

import os
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from gridloom.errors import InputError
from gridloom.outputs.contents import naming_damage, newest
from gridloom.outputs.storage.folder import replacing
from gridloom.outputs.storage.layout import REPORT_FILE
from gridloom.report.html import render
from gridloom.studies import BY_FILE

if TYPE_CHECKING:
    from gridloom.outputs.results import Results
    from gridloom.studies.outcome import Study


def write_report(folder: "str | os.PathLike[str] | Results | Study") -> Path:
    """Report the newest result in a folder, or in that of a result. Returns the report's path."""
    source = newest(
        Path(folder if isinstance(folder, str | os.PathLike) else folder.folder), BY_FILE
    )
    kind = BY_FILE.get(source.name)
    builder = kind.module("report") if kind else import_module("gridloom.report.run")
    with naming_damage(source):
        page = builder.build(source.parent)
    document, path = render(page), source.with_name(REPORT_FILE).absolute()
    try:
        with replacing(path) as scratch:
            scratch.write_bytes(document.encode(errors="replace"))
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from None
    return path
