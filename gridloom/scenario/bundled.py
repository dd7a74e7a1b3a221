"""The example scenarios that ship with Gridloom."""

from pathlib import Path

from gridloom.errors import InputError, suggest


def examples_folder() -> Path:
    package = Path(__file__).resolve().parent.parent
    # A wheel carries the source tree's `scenarios`, `controllers` and `simulators` inside it.
    return (
        package / "examples" if (package / "examples").is_dir() else package.parent
    ) / "scenarios"


def examples() -> dict[str, Path]:
    return {path.stem: path for path in sorted(examples_folder().glob("*.yaml"))}


def find_scenario(name: str | Path) -> Path:
    """The file of that name, or else the bundled example."""
    path = Path(name)
    if path.is_file() or path.suffix or len(path.parts) != 1:
        return path
    if path.name not in examples():
        raise InputError(
            f"'{name}' is neither a file nor a bundled example; {suggest(path.name, examples())}"
        )
    return examples()[path.name]
