"""Starting a project."""

from importlib import resources
from pathlib import Path

from cavebake.errors import UserError

from .load import PROJECT_FILE

_EXAMPLE = ("cavebake.toml", "cabin.glb", "corner.obj", "overcast.hdr", "sunset.exr")


def write_example(folder: Path) -> None:
    assets = resources.files("cavebake.assets")
    write_project(folder, {name: (assets / name).read_bytes() for name in _EXAMPLE})


def write_project(folder: Path, assets: dict[str, bytes]) -> None:
    """Writes nothing if a file is in the way. A user's own dodo.py and .gitignore stay."""
    files = {folder / PROJECT_FILE.with_name(name): data for name, data in assets.items()}
    for path, data in files.items():
        if path.is_symlink() or (path.exists() and path.read_bytes() != data):
            raise UserError(f"{path} is there already, and was left alone. Choose another folder.")
    files[folder / "dodo.py"] = (resources.files(__package__) / "dodo.py.in").read_bytes()
    files[folder / ".gitignore"] = b"/build/\n__pycache__/\n"
    for path, data in files.items():
        if not (path.exists() or path.is_symlink()):
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("xb") as file:
                file.write(data)
