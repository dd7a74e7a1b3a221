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
    """Write `report.html`, one file that works offline, for the newest result in a folder.

    Parameters
    ----------
    folder : str, path, Results or Study
        An output folder, or a result, which stands for its folder.

    Returns
    -------
    pathlib.Path
        The absolute path of the report.

    Raises
    ------
    InputError
        If the folder holds no readable result, or the report cannot be written.

    Examples
    --------
    >>> import gridloom
    >>> results = gridloom.run("quickstart", overrides={"time.days": 1})
    >>> gridloom.write_report(results).name
    'report.html'
    """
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
