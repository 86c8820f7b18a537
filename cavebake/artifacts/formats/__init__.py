"""Every artifact format, once. docs/artifacts.md describes the same for other readers."""

from cavebake.artifacts.formats.contents import (
    Contents,
    OutputEntry,
    RigEntry,
    SceneEntry,
    TimelineEntry,
    TrackerEntry,
    WandEntry,
)
from cavebake.artifacts.formats.images import Images
from cavebake.artifacts.formats.light import Light
from cavebake.artifacts.formats.mesh import Mesh
from cavebake.artifacts.formats.panel import Panel
from cavebake.artifacts.formats.rig import (
    Calibration,
    FittedProjector,
    ProjectorMaps,
    SiteRecord,
    Warp,
)
from cavebake.artifacts.formats.transfer import Transfer
from cavebake.artifacts.store import Artifact

__all__ = [
    "KINDS",
    "Calibration",
    "Contents",
    "FittedProjector",
    "Images",
    "Light",
    "Mesh",
    "OutputEntry",
    "Panel",
    "ProjectorMaps",
    "RigEntry",
    "SceneEntry",
    "SiteRecord",
    "TimelineEntry",
    "TrackerEntry",
    "Transfer",
    "WandEntry",
    "Warp",
]

KINDS: dict[str, type[Artifact]] = {
    kind.KIND: kind
    for kind in (
        Contents,
        Mesh,
        Images,
        Transfer,
        Panel,
        Light,
        Warp,
        ProjectorMaps,
        Calibration,
        SiteRecord,
    )
}
