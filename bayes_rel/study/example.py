"""The example study that ships with the package."""

from pathlib import Path

from bayes_rel.core.errors import InputError
from bayes_rel.core.files import check_folder, read_bytes, write_files

_FILES = Path(__file__).with_name("example_files")


def write_example(folder: Path) -> Path:
    """Copy the example into a folder, and return the study's path."""
    contents = {
        check_folder(folder) / path.name: path.read_bytes()
        for path in sorted(_FILES.iterdir())
        if path.suffix in (".toml", ".csv")
    }
    for path, content in contents.items():
        if path.exists() and read_bytes(path) != content:
            raise InputError(
                f"{path}: this exists and differs from the example. Choose a new folder."
            )
    write_files(contents)
    return folder / "study.toml"
