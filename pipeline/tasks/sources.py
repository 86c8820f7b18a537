"""The part of planning and validation that has to open the meshes."""

from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from cavebake.artifacts.folder import BuildFolder
from cavebake.errors import UserError, nearest, some_of, without_python_warnings
from cavebake.io.names import matches
from cavebake.maths.geometry import Array
from cavebake.pipeline.engine.inputs import SourceFiles
from cavebake.pipeline.engine.interrupt import interruptible
from cavebake.pipeline.importers.common.model import Model
from cavebake.pipeline.importers.common.names import is_named, unmatched
from cavebake.pipeline.importers.common.spill import Spill
from cavebake.pipeline.importers.meshes import read_instanced
from cavebake.pipeline.importers.meshes.assembly import read_assembly
from cavebake.pipeline.importers.meshes.variants import with_variants
from cavebake.pipeline.project.load import mistakes
from cavebake.pipeline.project.schema import Finished, Project, Scene
from cavebake.pipeline.project.units import turned_to_north
from cavebake.pipeline.tasks.side_files import SideFiles
from cavebake.threads import importing, submit

_MOST_VARIANTS = 40  # in one message
# The cleaning needs these. They are slow to import, and can be while a model is read.
_LIBRARIES = "scipy.sparse.csgraph", "scipy.spatial", "h5py", "numba"


class Sources:
    """Each model is read once: for its side files or the check, and then handed on to its
    cleaning."""

    def __init__(self, project: Project, folder: BuildFolder, files: SourceFiles) -> None:
        self._scenes = project.scene
        self._scratch = folder.work
        self._side_files = SideFiles(Path(), folder, files)
        self._unchecked: dict[str, tuple[Model, Array] | UserError] = {}
        self._checked: dict[str, tuple[Model, Array]] = {}

    def side_files_of_scene(self, name: str) -> list[Path]:
        def read() -> bool:
            # The check reads it again, and says what is wrong.
            with interruptible(), without_python_warnings(), suppress(OSError, MemoryError):
                self._unchecked[name] = self._read(name)
            return isinstance(self._unchecked.get(name), tuple)

        scene = self._scenes[name]
        return self._side_files.of(scene.mesh, [scene.variant, *scene.chosen_variants], read)

    def side_files_of_surface(self, path: Path, tessellation: float | None) -> list[Path]:
        def read() -> bool:
            # The rig's steps read it again, and say what is wrong.
            with interruptible(), suppress(UserError, OSError, MemoryError):
                read_instanced(path, tessellation)
                return True
            return False

        return self._side_files.of([path], [None], read)

    def remember(self) -> None:
        self._side_files.remember()

    def check(self, names: list[str]) -> None:
        """Raises the mistakes in these scenes' keys. If there is any scene to check, the models of
        the others are dropped, to free their memory."""
        problems = [f"scene.{name}.{problem}" for name in names for problem in self._load(name)]
        if names:
            self._unchecked.clear()
        if problems:
            raise mistakes(problems)

    def take(self, name: str) -> tuple[Model, Array]:
        """The model, and its scene_from_file."""
        if name not in self._checked:
            self.check([name])
        model, scene_from_file = self._checked.pop(name)
        return model, turned_to_north(scene_from_file, model.north)

    def _read(self, name: str) -> tuple[Model, Array] | UserError:
        scene = self._scenes[name]
        libraries = submit(_load_libraries)

        def read(variant: str | None) -> tuple[Model, Array]:
            spill = Spill(self._scratch)

            def read_file(path: Path) -> Model:
                model = read_instanced(path, scene.tessellation, variant, scene.lays_by_uvs)
                return replace(model, pieces=spill.of(model.pieces))

            return read_assembly(scene.mesh, scene.metres_per_unit, scene.up, read_file)

        try:
            model, scene_from_file = read(scene.variant)
            others = {
                each: read(each)[0] for each in scene.chosen_variants if each in model.variants
            }
            return with_variants(model, others) if others else model, scene_from_file
        except UserError as error:
            return error
        finally:
            libraries.result()

    def _load(self, name: str) -> list[str]:
        """Keeps the model for `take`, and returns the scene's mistakes."""
        scene = self._scenes[name]
        read = self._unchecked.pop(name, None) or self._read(name)
        if isinstance(read, UserError):
            return [f"mesh: {read}"]
        self._checked[name] = read
        model, _ = read
        for place, keys in _finished(scene):
            if keys.variant and keys.variant not in model.variants:
                return [f"{place}variant: {_no_such_variant(keys.variant, model.variants)}"]
        problems = _unmatched_names(model, scene)
        _remove_excluded(model, scene)
        return problems if model.pieces else ["exclude: it leaves nothing. Name fewer parts."]


def _load_libraries() -> None:
    with importing:
        for name in _LIBRARIES:
            import_module(name)


def _finished(scene: Scene) -> list[tuple[str, Finished]]:
    """The scene and its choices, each after its place within the scene's table."""
    return [("", scene), *((f"option.{name}.{own}.", keys) for name, own, keys in scene.choices)]


def _unmatched_names(model: Model, scene: Scene) -> list[str]:
    problems = []
    for place, keys in _finished(scene):
        problems += [f"{place}material: {each}" for each in unmatched(model, [*keys.material])]
    for key in ("exclude", "windows", "emission"):
        lamps = [lamp.name for lamp in model.lamps] if key == "exclude" else []
        for problem in unmatched(model, [*getattr(scene, key)], lamps):
            problems.append(f"{key}: {problem}")
    return problems


def _remove_excluded(model: Model, scene: Scene) -> None:
    model.pieces = [piece for piece in model.pieces if not is_named(piece, scene.exclude)]
    model.lamps = [
        lamp
        for lamp in model.lamps
        if not any(matches(lamp.name, pattern) for pattern in scene.exclude)
    ]


def _no_such_variant(name: str, variants: list[str]) -> str:
    if not variants:
        return "the model has no variants, which only glTF can hold. Remove this key."
    match = nearest(name, variants)
    hint = f" Did you mean '{match}'?" if match else ""
    return f"there is no variant '{name}'. The model has {some_of(variants, _MOST_VARIANTS)}.{hint}"
