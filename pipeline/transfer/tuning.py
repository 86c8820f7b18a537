"""The settings of a bake, and what each `quality` aims for and spends."""

from dataclasses import dataclass, replace

Triple = tuple[float, float, float]

LARGEST_CRACK = 0.05  # more open sky than this, seen from the eye, is no crack
_MOST_RAYS = 400_000_000  # their records take 1.6 GB


@dataclass(frozen=True)
class Quality:
    target: float  # the error to stay under, as `estimate.py` measures it
    walks: int  # random walks that find the visible sides
    rays: int  # shared among the vectors
    least_rays: int  # for one vector
    edge_degrees: float  # the usual spacing of vectors, as seen from the eye
    new_faces: int  # the most that splitting may add
    patches: int  # that carry bounced light
    sky_cells: int
    rank: int  # terms of bounced light
    components: int  # stored for each vector
    probes: int  # for the estimate
    paths: int  # for each probe

    def times(self, effort: float) -> "Quality":
        """That many times the rays, part of them spent on more vectors."""
        return replace(
            self,
            rays=min(int(effort * self.rays), _MOST_RAYS),
            walks=self.walks << int(effort >= 2),
            paths=self.paths << 2 * (effort >= 2),
            edge_degrees=self.edge_degrees / effort**0.4,
            new_faces=int(self.new_faces * effort**0.6),
        )


QUALITIES = {
    "draft": Quality(0.12, 1 << 16, 3_000_000, 16, 4.5, 150_000, 1024, 512, 32, 16, 256, 256),
    "standard": Quality(0.06, 1 << 18, 12_000_000, 16, 1.7, 700_000, 4096, 1024, 64, 28, 768, 512),
    "final": Quality(
        0.03, 1 << 21, 150_000_000, 64, 1.1, 2_000_000, 8192, 1024, 128, 48, 1024, 8192
    ),
}


@dataclass(frozen=True)
class Settings:
    """Everything besides the mesh that decides a transfer bake."""

    quality: Quality
    bands: int | None = None  # None: as the pilot finds necessary
    seats: tuple[Triple, ...] = ()  # in the mesh file's coordinates; the eye comes first
    walkable: tuple[Triple, ...] = ()  # two corners of a box
    window_mask: bool = False
    window_transmittance: Triple = (1.0, 1.0, 1.0)
    albedo: Triple | None = None
    emission: tuple[tuple[str, Triple], ...] = ()  # material names or globs, and cd/m2
