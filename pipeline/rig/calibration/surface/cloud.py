"""Triangulated points. Each is a ray from amid the cameras and a nearness, 1 / distance, in which
the noise is even and a plane is linear."""

from dataclasses import dataclass

from cavebake.maths.geometry import Array


@dataclass(frozen=True)
class Cloud:
    rays: Array  # (N, 3)
    nearness: Array  # (N,) 1 / metres
    spread: Array  # (N,): its standard error

    def __getitem__(self, chosen: Array) -> "Cloud":
        return Cloud(*(part[chosen] for part in vars(self).values()))

    @property
    def points(self) -> Array:
        return self.rays / self.nearness[:, None]
