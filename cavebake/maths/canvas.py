"""Where a 2D picture lies around the viewer: flat content, a fisheye master or a panorama.

u runs to the right and v up, each from 0 to 1. runtime/shaders/picture.frag.glsl is the twin.
"""

from dataclasses import dataclass

import numpy as np

from cavebake.maths.geometry import Array, fisheye_places, fisheye_rays, world_from_camera

LAYOUTS = ("flat", "fisheye", "panorama")


@dataclass(frozen=True)
class Canvas:
    layout: str
    look: list[float]  # towards its middle
    up: list[float]
    angles: list[float]  # degrees from there to its left, bottom, right and top edges

    @classmethod
    def centred(
        cls, layout: str, look: list[float], up: list[float], fov: float, aspect: float
    ) -> "Canvas":
        across = high = fov / 2
        if layout == "flat":
            high = float(np.degrees(np.arctan(np.tan(np.radians(across)) / aspect)))
        elif layout == "panorama":
            high = min(across / aspect, 90)
        return cls(layout, look, up, [-across, -high, across, high])

    @property
    def axes(self) -> Array:
        return world_from_camera(self.look, self.up)

    @property
    def window(self) -> Array:
        """(2, 2): its lower left and upper right corners, as tangents if flat, else in radians."""
        radians = np.radians(self.angles).reshape(2, 2)
        return np.tan(radians) if self.layout == "flat" else radians

    def uv_of(self, directions: Array) -> Array:
        """(..., 3) to (..., 2). NaN behind a flat canvas."""
        local = directions @ self.axes
        aside = local[..., :2]
        ahead = -local[..., 2]
        if self.layout == "flat":
            places = aside / np.where(ahead > 0, ahead, np.nan)[..., None]
        elif self.layout == "fisheye":
            places = fisheye_places(local * [1, 1, -1])
        else:
            x, y = aside[..., 0], aside[..., 1]
            places = np.stack([np.arctan2(x, ahead), np.arctan2(y, np.hypot(x, ahead))], axis=-1)
        low, high = self.window
        return (places - low) / (high - low)

    def directions_of(self, uv: Array) -> Array:
        """(..., 2) to (..., 3). Those of a flat canvas end on a plane one unit ahead."""
        low, high = self.window
        places = low + uv * (high - low)
        x, y = places[..., 0], places[..., 1]
        if self.layout == "flat":
            local = np.stack([x, y, np.ones_like(x)], axis=-1)
        elif self.layout == "fisheye":
            local = fisheye_rays(places)
        else:
            local = np.stack([np.sin(x) * np.cos(y), np.sin(y), np.cos(x) * np.cos(y)], axis=-1)
        return local * [1, 1, -1] @ self.axes.T
