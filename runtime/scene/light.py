"""Lights on the GPU, and the light of one moment: one of them or a fade between two, turned."""

from collections.abc import Sequence
from dataclasses import dataclass

from OpenGL import GL

from cavebake.artifacts.formats import Light
from cavebake.maths import harmonics
from cavebake.maths.geometry import Array, turn_about_y, unit
from cavebake.runtime.gl.storage import Texture2D
from cavebake.shading.lamps import Dimmers, levels_of
from cavebake.shading.relight import Lighting


class GpuLight:
    def __init__(self, light: Light) -> None:
        self.sky = Texture2D.holding(light.sky, GL.GL_RGB32F).wrap("repeat", "clamp")
        self.lighting = light.lighting
        self.glare_cone = light.glare_cone
        self.glare_level = light.glare_level
        self.dimmers = [*light.lamps.items()]
        self.missing_unit = light.missing_unit
        self.disc = self.lighting.sun_illuminance * (not light.sun_in_sky)  # lux, drawn on top

    def release(self) -> None:
        self.sky.release()


@dataclass(frozen=True)
class LightState:
    first: GpuLight
    second: GpuLight
    fade: float = 0.0
    turn: float = 0.0  # degrees about Y
    dimmers: Dimmers = ()  # replace the lights' own

    @property
    def shown(self) -> list[GpuLight]:
        """Those that have a share in it."""
        return [self.first] * (self.fade < 1) + [self.second] * (self.fade > 0)

    def levels(self, names: Sequence[str]) -> Array:
        """(G, 3) for these groups of lamps."""
        own = self._mixed(*(levels_of(names, light.dimmers) for light in (self.first, self.second)))
        return levels_of(names, self.dimmers, own)

    def lighting(self) -> Lighting:
        """In the scene's axes. The sun travels from the one place to the other."""
        a, b = self.first.lighting, self.second.lighting
        turn = turn_about_y(self.turn)
        return Lighting(
            harmonics.rotate(self._mixed(a.coefficients, b.coefficients), turn),
            turn @ self._sun_direction(),
            self._mixed(a.sun_illuminance, b.sun_illuminance),
            max(a.sun_radius, b.sun_radius),
        )

    @property
    def disc(self) -> Array:
        return self._mixed(self.first.disc, self.second.disc)

    def sky_uniforms(self) -> dict[str, object]:
        return {
            "sky": self.first.sky,
            "next_sky": self.second.sky,
            "fade": self.fade,
            "sun_direction": self._sun_direction(),
            "disc_illuminance": self.disc,
            "disc_radius": max(light.lighting.sun_radius for light in (self.first, self.second)),
        }

    def _sun_direction(self) -> Array:
        """A light without a sun has no say."""
        both = self.first.lighting, self.second.lighting
        between = unit(self._mixed(*(each.sun_direction * (each.sun_radius > 0) for each in both)))
        return between if between.any() else self.first.lighting.sun_direction

    def _mixed(self, a: Array, b: Array) -> Array:
        return a + self.fade * (b - a)
