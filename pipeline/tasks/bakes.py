"""The steps that write artifacts: what each depends on, and the one function that it calls."""

from dataclasses import dataclass
from pathlib import Path

from cavebake.artifacts import formats, store
from cavebake.artifacts.folder import BuildFolder
from cavebake.errors import warn

from ..mesh.formats import side_files
from ..project.rig_schema import Rig
from ..project.schema import Light, Project, Scene
from ..transfer.quality import QUALITIES, Settings
from .sources import Sources
from .step import Step, digest_of

# Raise a stage's number whenever the same input would give other output.
VERSIONS = {"contents": 1, "mesh": 1, "transfer": 1, "light": 1, "rig": 1}


@dataclass(frozen=True)
class Bakes:
    contents: Step
    meshes: dict[str, Step]
    transfers: dict[str, Step]
    lights: dict[str, Step]
    rigs: dict[str, Step]

    @property
    def steps(self) -> list[Step]:
        """The quick ones first, so that a fault in them is not found after an hour's tracing."""
        groups = self.meshes, self.lights, self.rigs, self.transfers
        return [self.contents, *(step for group in groups for step in group.values())]


def plan_bakes(project: Project, folder: BuildFolder, sources: Sources) -> Bakes:
    scenes = project.scene
    meshes = {name: _mesh(name, scenes[name], folder, sources) for name in scenes}
    return Bakes(
        _contents(project, folder),
        meshes,
        {name: _transfer(name, scenes[name], folder, meshes[name]) for name in scenes},
        {name: _light(name, light, folder) for name, light in project.light.items()},
        {name: _rig(name, rig, folder) for name, rig in project.rig.items()},
    )


def _contents(project: Project, folder: BuildFolder) -> Step:
    contents = formats.Contents(
        [
            formats.SceneEntry(name, scene.eye and list(scene.eye), scene.look and list(scene.look))
            for name, scene in project.scene.items()
        ],
        list(project.light),
        [
            formats.RigEntry(name, list(r.viewer), list(r.projector))
            for name, r in project.rig.items()
        ],
    )

    def make(digest: str) -> None:
        store.write(folder.contents, contents, digest)

    return Step(
        "contents", None, [folder.contents], digest_of(VERSIONS["contents"], contents), make
    )


def _mesh(name: str, scene: Scene, folder: BuildFolder, sources: Sources) -> Step:
    def make(digest: str) -> None:
        from ..mesh.clean import clean
        from ..mesh.measure import doubts_of_size

        mesh = clean(*sources.take(name), scene.windows, scene.weld_tolerance)
        if scene.metres_per_unit is None:  # a key settles the matter
            mesh.notes.extend(doubts_of_size(mesh.positions, mesh.scene_from_file))
        _write(folder.mesh(name), mesh, digest)

    frame = scene.metres_per_unit, scene.up, scene.tessellation
    keys = frame, scene.exclude, scene.windows, scene.weld_tolerance
    digest = digest_of(VERSIONS["mesh"], [(path, side_files(path)) for path in scene.mesh], keys)
    return Step("mesh", name, [folder.mesh(name)], digest, make)


def _transfer(name: str, scene: Scene, folder: BuildFolder, mesh: Step) -> Step:
    quality = QUALITIES[scene.quality]
    settings = Settings(
        quality,
        scene.bands or quality.bands,
        scene.eye,
        scene.masked,
        scene.window_transmittance,
        scene.albedo,
    )

    def make(digest: str) -> None:
        from ..transfer.bake import bake_transfer

        transfer = bake_transfer(store.read(folder.mesh(name), formats.Mesh), settings)
        _write(folder.transfer(name), transfer, digest)

    digest = digest_of(VERSIONS["transfer"], mesh, settings)
    return Step("transfer", name, [folder.transfer(name)], digest, make, needs=(mesh,))


def _light(name: str, light: Light, folder: BuildFolder) -> Step:
    def make(digest: str) -> None:
        from ..light.bake import bake_light

        _write(folder.light(name), bake_light(light), digest)

    return Step("light", name, [folder.light(name)], digest_of(VERSIONS["light"], light), make)


def _rig(name: str, rig: Rig, folder: BuildFolder) -> Step:
    def make(digest: str) -> None:
        from ..rig.bake import bake_rig

        for projector, maps in bake_rig(rig):
            _write(folder.projector(name, projector), maps, digest)

    sides = [side_files(path) for path in rig.surface_files]
    digest = digest_of(
        VERSIONS["rig"],
        rig.surface,
        sides,
        rig.metres_per_unit,
        rig.up,
        rig.tessellation,
        rig.projector,
    )
    return Step("rig", name, [folder.projector(name, p) for p in rig.projector], digest, make)


def _write(path: Path, artifact: store.Artifact, digest: str) -> None:
    store.write(path, artifact, digest)
    for note in getattr(artifact, "notes", []):
        warn(note)
