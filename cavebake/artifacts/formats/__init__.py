"""Every artifact format, once. docs/artifacts.md describes the same for other readers."""

from ..store import Artifact
from .contents import (
    Contents,
    OutputEntry,
    RigEntry,
    SceneEntry,
    TimelineEntry,
    TrackerEntry,
    WandEntry,
)
from .images import Images
from .light import Light
from .mesh import Mesh
from .panel import Panel
from .rig import Calibration, FittedProjector, ProjectorMaps, SiteRecord, Warp
from .transfer import Transfer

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
