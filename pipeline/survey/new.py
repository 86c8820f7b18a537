"""Starting a project."""

from collections.abc import Iterable
from importlib import resources
from pathlib import Path

from cavebake.errors import UserError, some_of
from cavebake.io.files import PROJECT_FILE
from cavebake.pipeline.survey.example_rigs import rig_text

WORKFLOW = Path(".github", "workflows", "cavebake.yml")

_SKIES = ("overcast.hdr", "sunset.exr")


def write_example(folder: Path, rig: str | None = None) -> None:
    """With a `rig`, that takes the place of the example's own."""
    assets = _from_example(PROJECT_FILE.name, "cabin.glb", "map.png", *_SKIES)
    if rig:
        without_rigs, _, _ = assets[PROJECT_FILE.name].partition(b"[rig.")
        assets = _with_rig(assets | {PROJECT_FILE.name: without_rigs}, rig)
    else:
        assets |= _from_example("corner.obj")
    _write_project(folder, assets)


def write_around(folder: Path, mesh: Path, rig: str | None = None) -> None:
    """The model stays where it is."""
    from cavebake.pipeline.survey.findings import examine
    from cavebake.pipeline.survey.proposal import project_text

    project_file = folder / PROJECT_FILE
    if project_file.exists():
        raise _in_the_way(project_file)
    findings = examine(mesh)
    assets = {PROJECT_FILE.name: project_text(findings, mesh, project_file.parent).encode()}
    if not (findings.interior and findings.interior.is_building):  # they show a road
        assets |= _from_example(*_SKIES)
    _write_project(folder, _with_rig(assets, rig) if rig else assets)


def _with_rig(assets: dict[str, bytes], rig: str) -> dict[str, bytes]:
    text = assets[PROJECT_FILE.name].rstrip() + b"\n\n" + rig_text(rig).encode()
    surface = _from_example("corner.obj") if rig == "corner" else {}
    return assets | {PROJECT_FILE.name: text} | surface


def write_workflow(folder: Path) -> None:
    path = folder / WORKFLOW
    text = _template("workflow.yml.in")
    if _holds_something_else(path, text):
        raise UserError(f"{path} is there already, and was left alone. Rename it for a new one.")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text)


def refuse_outside(folder: Path, sources: Iterable[Path]) -> None:
    """A CI runner has nothing but the repository."""
    root = folder.resolve()
    outside = [path for path in sources if not path.resolve().is_relative_to(root)]
    if outside:
        named = some_of(dict.fromkeys(str(path.resolve()) for path in outside))
        raise UserError(
            f"The project would read {named} from outside {root}, which is all that CI gets. "
            f"Copy each into {folder / PROJECT_FILE.parent}, a model with its materials and "
            "textures, and name it there."
        )


def _from_example(*names: str) -> dict[str, bytes]:
    return {name: (resources.files("cavebake.assets") / name).read_bytes() for name in names}


def _template(name: str) -> bytes:
    return (resources.files(__package__) / name).read_bytes()


def _holds_something_else(path: Path, data: bytes) -> bool:
    return path.is_symlink() or (path.exists() and path.read_bytes() != data)


def _in_the_way(path: Path) -> UserError:
    return UserError(f"{path} is there already, and was left alone. Choose another folder.")


def _write_project(folder: Path, assets: dict[str, bytes]) -> None:
    """Writes nothing if a file is in the way. A user's own dodo.py and .gitignore stay."""
    files = {folder / PROJECT_FILE.with_name(name): data for name, data in assets.items()}
    for path, data in files.items():
        if _holds_something_else(path, data):
            raise _in_the_way(path)
    files[folder / "dodo.py"] = _template("dodo.py.in")
    files[folder / ".gitignore"] = b"/build/\n__pycache__/\n"
    for path, data in files.items():
        if not (path.exists() or path.is_symlink()):
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("xb") as file:
                file.write(data)
