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
    assets = _from_example(PROJECT_FILE.name, "cabin.glb", "map.png", *_SKIES)
    if rig:
        assets[PROJECT_FILE.name] = assets[PROJECT_FILE.name].partition(b"[rig.")[0]
    write_project(folder, _with_rig(assets, rig) if rig else assets | _from_example("corner.obj"))


def write_around(folder: Path, mesh: Path, rig: str | None = None) -> None:
    """The model stays where it is."""
    from cavebake.pipeline.survey.findings import examine
    from cavebake.pipeline.survey.proposal import project_text

    if (folder / PROJECT_FILE).exists():
        raise _in_the_way(folder / PROJECT_FILE)
    findings = examine(mesh)
    text = project_text(findings, mesh, (folder / PROJECT_FILE).parent)
    assets = {PROJECT_FILE.name: text.encode(), **_from_example(*_SKIES)}
    write_project(folder, _with_rig(assets, rig) if rig else assets)


def _with_rig(assets: dict[str, bytes], rig: str) -> dict[str, bytes]:
    text = b"%s\n\n%s" % (assets[PROJECT_FILE.name].rstrip(), rig_text(rig).encode())
    return (
        assets
        | {PROJECT_FILE.name: text}
        | (_from_example("corner.obj") if rig == "corner" else {})
    )


def write_workflow(folder: Path) -> None:
    path, text = folder / WORKFLOW, (resources.files(__package__) / "workflow.yml.in").read_bytes()
    if path.is_symlink() or (path.exists() and path.read_bytes() != text):
        raise UserError(f"{path} is there already, and was left alone. Rename it for a new one.")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text)


def refuse_outside(folder: Path, sources: Iterable[Path]) -> None:
    """A runner has nothing but the repository."""
    root = folder.resolve()
    if outside := [path for path in sources if not path.resolve().is_relative_to(root)]:
        named = some_of(dict.fromkeys(str(path.resolve()) for path in outside))
        raise UserError(
            f"The project would read {named} from outside {root}, which is all that CI gets. "
            f"Copy each into {folder / PROJECT_FILE.parent}, a model with its materials and "
            "textures, and name it there."
        )


def _from_example(*names: str) -> dict[str, bytes]:
    return {name: (resources.files("cavebake.assets") / name).read_bytes() for name in names}


def _in_the_way(path: Path) -> UserError:
    return UserError(f"{path} is there already, and was left alone. Choose another folder.")


def write_project(folder: Path, assets: dict[str, bytes]) -> None:
    """Writes nothing if a file is in the way. A user's own dodo.py and .gitignore stay."""
    files = {folder / PROJECT_FILE.with_name(name): data for name, data in assets.items()}
    for path, data in files.items():
        if path.is_symlink() or (path.exists() and path.read_bytes() != data):
            raise _in_the_way(path)
    files[folder / "dodo.py"] = (resources.files(__package__) / "dodo.py.in").read_bytes()
    files[folder / ".gitignore"] = b"/build/\n__pycache__/\n"
    for path, data in files.items():
        if not (path.exists() or path.is_symlink()):
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("xb") as file:
                file.write(data)
