"""The steps that write artifacts: what each depends on, and the one function that it calls."""

from dataclasses import dataclass
from pathlib import Path

from cavebake.artifacts import formats, store
from cavebake.artifacts.folder import BuildFolder
from cavebake.errors import warn

from ..mesh.formats import side_files
from ..project.light_schema import Light, Timeline
from ..project.rig_schema import Rig
from ..project.schema import Project, Scene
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
        {name: _light(name, light, folder) for name, light in _all_lights(project).items()},
        {name: _rig(name, rig, folder) for name, rig in project.rig.items()},
    )


def _all_lights(project: Project) -> dict[str, Light]:
    """The named ones, and one for each map of a sequence."""
    return project.light | {
        f"{name}@{number}": Light.model_construct(map=path, nits_per_unit=timeline.nits_per_unit)
        for name, timeline in project.timeline.items()
        for number, path in enumerate(timeline.maps)
    }


def _timeline(name: str, timeline: Timeline) -> formats.TimelineEntry:
    lights = [(key.time, key.light) for key in timeline.keys if key.light]
    lights += [(n * timeline.interval, f"{name}@{n}") for n in range(len(timeline.maps))]
    headings = [(key.time, key.heading) for key in timeline.keys if key.heading is not None] or [
        (0.0, 0.0)
    ]
    return formats.TimelineEntry(
        name,
        [t for t, _ in lights],
        [n for _, n in lights],
        [t for t, _ in headings],
        [h for _, h in headings],
    )


def _contents(project: Project, folder: BuildFolder) -> Step:
    contents = formats.Contents(
        [
            formats.SceneEntry(name, scene.eye and list(scene.eye), scene.look and list(scene.look))
            for name, scene in project.scene.items()
        ],
        list(project.light),
        [_timeline(name, timeline) for name, timeline in project.timeline.items()],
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
    settings = Settings(
        QUALITIES[scene.quality],
        scene.bands,
        (scene.eye, *scene.seats) if scene.eye else (),
        tuple(scene.walkable or ()),
        scene.masked,
        scene.window_transmittance,
        scene.albedo,
        tuple(scene.emission.items()),
    )

    def make(digest: str) -> None:
        from ..transfer.bake import bake_transfer

        transfer = bake_transfer(store.read(folder.mesh(name), formats.Mesh), settings)
        print(
            f"  {transfer.rays / 1e6:.0f} M rays, {transfer.bands} bands; "
            f"estimated error {transfer.error:.1%} (target {transfer.target:.1%})",
            flush=True,
        )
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
