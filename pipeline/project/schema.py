"""The project file's tables for scenes, and the whole. docs/project-file.md explains each key."""

from typing import Annotated, Any, Self

from pydantic import Field, ValidatorFunctionWrapHandler, field_validator, model_validator

from cavebake.artifacts.formats.choice import DEFAULT, MOST_CHOICES
from cavebake.errors import suggest
from cavebake.io.names import matches
from cavebake.maths.harmonics import MAX_BANDS
from cavebake.pipeline.project.lamp_schema import LampKeys
from cavebake.pipeline.project.light_schema import LightKeys, Timeline
from cavebake.pipeline.project.material_schema import MaterialKeys
from cavebake.pipeline.project.panel_schema import PanelKeys
from cavebake.pipeline.project.rig_schema import Rig
from cavebake.pipeline.project.values import (
    Direction,
    Framed,
    KeyTable,
    Label,
    MeshFiles,
    Name,
    Names,
    NotNegative,
    Point,
    Radiance,
    Reflectance,
    distinct_on_any_disk,
    number,
    one_of,
    one_or_more,
    whole_number,
)
from cavebake.shading.lamps import MOST_GROUPS

_SODA_LIME_IOR = 1.52

_WindowIor = Annotated[
    float, number("an index of refraction from 1 to 3, such as 1.52", lambda x: 1 <= x <= 3)
]


class ViewKeys(KeyTable):
    eye: Point
    look: Direction


class Finished(KeyTable):
    """A scene, or a choice of one of its options."""

    variant: Label | None = None
    material: dict[str, MaterialKeys] = Field(default_factory=dict)

    @property
    def finishes(self) -> list[tuple[str, dict[str, Any]]]:
        """Each name or glob with a material's new values, in the order in which they apply."""
        return [(name, values) for name, keys in self.material.items() for values in keys.changes]


class Scene(Framed, Finished):
    mesh: MeshFiles
    exclude: Names = ()
    weld_tolerance: NotNegative | None = None
    eye: Point | None = None
    seats: list[Point] = Field(default_factory=list)
    walkable: Annotated[list[Point], Field(min_length=2, max_length=2)] | None = None
    look: Direction | None = None
    windows: Names = ()
    window_transmittance: Reflectance | None = None
    window_ior: _WindowIor | None = None
    window_mask: bool | None = None
    albedo: Reflectance | None = None
    emission: dict[str, Radiance] = Field(default_factory=dict)
    option: dict[Name, dict[Name, Finished]] = Field(default_factory=dict)
    view: dict[Name, ViewKeys] = Field(default_factory=dict)
    quality: Annotated[str, one_of(("draft", "quick", "standard", "final"))] = "standard"
    bands: Annotated[int, whole_number(1, MAX_BANDS)] | None = None
    panel: dict[Name, PanelKeys] = Field(default_factory=dict)
    lamp: dict[Name, LampKeys] = Field(default_factory=dict)
    lamp_groups: dict[Name, Names] = Field(default_factory=dict)

    export: list[Annotated[str, one_of(("gltf", "gltf-lightmap"))]] = Field(default_factory=list)
    export_exposure: Annotated[float, number("stops, up to 30", lambda x: abs(x) <= 30)] = 0.0
    lightmap_size: Annotated[int, whole_number(64, 8192)] = 2048

    _as_list = field_validator("export", mode="before")(one_or_more)
    _distinct = field_validator("panel")(distinct_on_any_disk)

    @model_validator(mode="before")
    @classmethod
    def _starts_at_its_first_view(cls, keys: Any) -> Any:
        views = keys.get("view") if isinstance(keys, dict) and "eye" not in keys else None
        first = next(iter(views.values()), None) if isinstance(views, dict) else None
        if not isinstance(first, dict):
            return keys
        return {key: first[key] for key in ("eye", "look") if key in first} | keys

    @model_validator(mode="after")
    def _options_can_be_shown(self) -> Self:
        for name, choices in self.option.items():
            if DEFAULT in choices:
                raise ValueError(
                    f"option.{name}: the choice '{DEFAULT}' is the scene as it is described. "
                    "Rename this one, or move its tables to the scene."
                )
            if not choices:
                raise ValueError(f"option.{name} has no choice. Add a table for one, or remove it.")
        if self.option and self.albedo:
            raise ValueError("albedo replaces every material, so no option shows. Remove either.")
        if len(self.choices) > MOST_CHOICES:
            raise ValueError(
                f"its options have {len(self.choices)} choices, and the limit is {MOST_CHOICES}. "
                "Move some to a second scene."
            )
        return self

    @model_validator(mode="after")
    def _mask_needs_windows(self) -> Self:
        if self.window_mask and not self.windows:
            raise ValueError(
                "window_mask lets in only light that comes through a window, and there is none. "
                "Name them with `windows`, or remove window_mask."
            )
        return self

    @model_validator(mode="after")
    def _glass_needs_windows(self) -> Self:
        if self.window_ior and not self.windows:
            raise ValueError("window_ior makes windows reflect. Name them with `windows`.")
        return self

    @model_validator(mode="after")
    def _few_enough_groups(self) -> Self:
        patterns = [pattern for members in self.lamp_groups.values() for pattern in members]
        alone = {name for name in self.lamp if not any(matches(name, p) for p in patterns)}
        count = len(alone | self.lamp_groups.keys())
        if count > MOST_GROUPS:
            raise ValueError(
                f"its lamps make {count} groups, and the limit is {MOST_GROUPS}. Join those that "
                'are dimmed together, as in lamp_groups = { ceiling = ["spot*"] }.'
            )
        return self

    @field_validator("walkable", mode="wrap")
    @classmethod
    def _a_box_or_a_switch(cls, value: object, as_box: ValidatorFunctionWrapHandler) -> Any:
        """True is no box at all: every floor. A union would give each mistake two messages."""
        if isinstance(value, bool):
            return [] if value else None
        return as_box(value)

    @model_validator(mode="after")
    def _views_need_an_eye(self) -> Self:
        if (self.seats or self.walkable is not None) and not self.eye:
            raise ValueError("seats and walkable add to `eye`, where a view starts. Add an eye.")
        return self

    @property
    def ior(self) -> float:
        """Of the windows. A given transmittance is all that passes, so then they reflect none."""
        is_own_glass = self.windows and self.window_transmittance is None
        return self.window_ior or (_SODA_LIME_IOR if is_own_glass else 1.0)

    @property
    def choices(self) -> list[tuple[str, str, Finished]]:
        """Each after its option's name and its own."""
        return [(name, *choice) for name, own in self.option.items() for choice in own.items()]

    @property
    def chosen_variants(self) -> list[str]:
        return [*dict.fromkeys(keys.variant for *_, keys in self.choices if keys.variant)]

    @property
    def lays_by_uvs(self) -> bool:
        """Whether any finish has a picture without a size."""
        tables = (
            keys for own in (self, *(c for *_, c in self.choices)) for keys in own.material.values()
        )
        return any(keys.has_pictures and not keys.texture_size for keys in tables)

    @property
    def has_glare(self) -> bool:
        return bool(self.eye) and self.ior > 1


class Project(KeyTable):
    scene: dict[Name, Scene] = Field(default_factory=dict)
    light: dict[Name, LightKeys] = Field(default_factory=dict)
    timeline: dict[Name, Timeline] = Field(default_factory=dict)
    rig: dict[Name, Rig] = Field(default_factory=dict)

    _distinct = field_validator("scene", "light", "timeline", "rig")(distinct_on_any_disk)

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if not (self.scene or self.light or self.timeline or self.rig):
            raise ValueError("there is nothing to build. Add a [scene.NAME] or a [rig.NAME] table.")
        return self

    @model_validator(mode="after")
    def _timelines_name_lights(self) -> Self:
        for name, timeline in self.timeline.items():
            for key in timeline.keys:
                if key.light and key.light not in self.light:
                    raise ValueError(
                        f"timeline.{name}: there is no light '{key.light}'. "
                        f"{suggest(key.light, self.light)}"
                    )
        return self
