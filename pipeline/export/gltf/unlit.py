"""A scene under one light, as any viewer shows it: the light is in the colours of its vertices."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from cavebake.maths.colour import linear_from_srgb, srgb_from_linear, to_bytes
from cavebake.maths.geometry import Array
from cavebake.pipeline.transfer.layout.refine import refine
from cavebake.shading.ggx_albedo import GLASS_F0, SIDE, ggx_albedos
from cavebake.shading.material import Material, Texture
from cavebake.tracing.surface import Surface

from .baked import ExportedScene, LitScene, SidePoints
from .materials import alpha_mode, resampled, with_alpha
from .writer import Glb, Json

_UNLIT: Json = {"extensions": {"KHR_materials_unlit": {}}}
_SHADOW_PROBES = 1 << 18  # from the eyes, and as many all over the scene
_MOST_NEW_FACES = 400_000
_INSET = 0.02  # of a face: its very corner may lie in a wall
_METERED, _UNCLIPPED = 1 << 16, 99.5  # rays; the per cent of them that stay below white
_USUAL_VIEW = round(0.5**0.25 * (SIDE - 1))  # the column for 45 degrees: half of all are steeper
_LINEAR = linear_from_srgb(np.arange(256) / 255).astype(np.float32)


def unlit_glb(scene: ExportedScene, lit: LitScene, exposure: float) -> bytes:
    """`exposure` is in stops, from a white that leaves nearly all of the view below it."""
    transfer, glb = scene.transfer, scene.new_file()
    positions, points, faces = _vertices(scene, lit)
    owners, light = scene.surface.material[points.sides >> 1], lit.white_at(points)
    seen = scene.seen(_METERED)
    seen_owners, seen_light = scene.surface.material[seen.sides >> 1], lit.white_at(seen)
    paints = {
        n: _Paint(
            transfer.materials[n],
            transfer.textures,
            lit,
            seen_light[seen_owners == n] if n in seen_owners else light[owners == n],
        )
        for n in np.unique(owners).tolist()
    }

    def colours_of(points: SidePoints, owners: Array, light: Array) -> Array:
        colours = light * (
            scene.interpolated(transfer.colours, points) if len(transfer.colours) else 1
        )
        for number in np.unique(owners):
            colours[owners == number] = paints[number].vertex_colours(colours[owners == number])
        return np.asarray(colours)

    brightest = colours_of(seen, seen_owners, seen_light).max(axis=1, initial=0)
    white = (float(np.percentile(brightest, _UNCLIPPED)) if len(brightest) else 0) or 1.0
    white /= 2**exposure
    colours = np.pad(colours_of(points, owners, light) / white, ((0, 0), (0, 1)), constant_values=1)
    codes = np.rint(65535 * colours.clip(0, 1)).astype(np.uint16)
    for number, paint in paints.items():
        used, own = np.unique(faces[owners[faces[:, 0]] == number], return_inverse=True)
        attributes = {"POSITION": positions[used], "COLOR_0": codes[used]}
        if paint.like:
            uvs = transfer.second_uvs if paint.like.uv_set else transfer.uvs
            attributes["TEXCOORD_0"] = scene.interpolated(
                uvs, SidePoints(*(p[used] for p in points))
            )
        glb.add_primitive(paint.material(glb), own, attributes)
    for name, tint, corners in scene.kinds_of_glass():
        if (stopped := 1 - float(tint.mean())) > 0:
            shade = {"baseColorFactor": [0, 0, 0, stopped]}
            glass = {"name": name, "pbrMetallicRoughness": shade, "alphaMode": "BLEND"}
            values = glass | _UNLIT | {"doubleSided": True}
            glb.add_primitive(values, np.arange(len(corners)), {"POSITION": corners})
    return glb.finish(nits_per_unit=white)


def _vertices(scene: ExportedScene, lit: LitScene) -> tuple[Array, SidePoints, Array]:
    """Their positions, where their light is read, and faces. Each side is a face of its own."""
    count = len(scene.surface.faces)
    # The attributes of a corner: a normal, and its weights in the face that it was cut from.
    corners = np.column_stack([[[0, 0, 1]] * 3, np.eye(3, 2, -1)]).astype(np.float32)
    attributes = np.tile(corners, (count, 1, 1))
    surface = Surface(scene.surface.positions, scene.surface.faces, attributes, np.arange(count))
    if lit.has_sun:
        surface = _split_along_shadows(surface, scene, lit)
    # Where the light is stored once, materials may still differ.
    materials = scene.surface.material[surface.material].astype(np.int64)
    keys = surface.faces.astype(np.int64) * len(scene.transfer.materials) + materials[:, None]
    _, first, faces = np.unique(keys, return_index=True, return_inverse=True)
    weights = surface.attributes[..., 3:]
    weights = weights + _INSET * (weights.mean(axis=1, keepdims=True) - weights)
    weights = weights.reshape(-1, 2)[first]
    sides, faces = 2 * surface.material[first // 3], faces.reshape(-1, 3)
    positions = surface.positions[surface.faces.ravel()[first]]
    points = SidePoints(np.r_[sides, sides + 1], np.tile(weights, (2, 1)))
    return np.tile(positions, (2, 1)), points, np.vstack([faces, faces[:, ::-1] + len(first)])


def _split_along_shadows(surface: Surface, scene: ExportedScene, lit: LitScene) -> Surface:
    """As finely as probes find the edges of the sun's shadows, and so most finely near the eyes."""
    both = zip(scene.seen(_SHADOW_PROBES), scene.all_over(_SHADOW_PROBES), strict=True)
    probes = SidePoints(*map(np.concatenate, both))
    is_facing = lit.faces_sun(scene.normals_at(probes))
    probes = SidePoints(*(part[is_facing] for part in probes))
    places = scene.interpolated(surface.positions, probes)
    is_lit = lit.parts_at(probes)[1].any(axis=1)
    if is_lit.all() or not is_lit.any():
        return surface
    gaps, nearest = KDTree(places[~is_lit]).query(places[is_lit])
    spacing = KDTree(places).query(places[is_lit], [5])[0][:, 0]
    if not (is_edge := gaps <= spacing).any():
        return surface
    edges = KDTree((places[is_lit] + places[~is_lit][nearest])[is_edge] / 2)
    finest = spacing[is_edge]

    def sizes(positions: Array) -> Array:
        distances, nearest = edges.query(positions)
        return np.asarray(np.maximum(1.5 * distances, 0.7 * finest[nearest]), np.float32)

    return refine(surface, sizes, _MOST_NEW_FACES).surface


class _Paint:
    """A material as one texture, which the colours of the vertices multiply."""

    def __init__(
        self, material: Material, textures: Sequence[Texture], lit: LitScene, light: Array
    ) -> None:
        """`light` is what some of its points get."""
        maps = {slot: textures[number] for slot, number in material.textures.items()}
        self._source, self._opacity, usual = material, maps.get("opacity"), light.mean(axis=0)
        is_plain = material.unlit and not any(material.emission)
        glow_map = maps.get("colour" if is_plain else "emission")
        emission = lit.emission_of(material)
        glow_mean = _texels(glow_map, glow_map).mean(axis=(0, 1))
        gloss = _mean_gloss(material, maps) * (not material.unlit)
        openness = material.openness(textures) * (not material.unlit)

        def albedo(like: Texture | None) -> Array:
            return np.asarray(
                _texels(maps.get("colour"), like) * material.colour * openness * (1 - gloss) + gloss
            )

        self.like = maps.get("colour") or self._opacity
        self._glows = (
            bool(glow_map) and (emission * glow_mean).sum() > (albedo(None) * usual).sum() / 4
        )
        if self._glows:  # the vertices cannot vary one part of a sum, so its light is even
            self.like = glow_map
            texels = albedo(glow_map) * usual + _texels(glow_map, glow_map) * emission
        else:
            texels = albedo(self.like)
        self._peak = np.maximum(texels.max(axis=(0, 1)), 1e-9)
        self._texels = texels / self._peak
        self._emission = emission * glow_mean / np.maximum(self._texels.mean(axis=(0, 1)), 1e-3)

    def vertex_colours(self, light: Array) -> Array:
        """cd/m2, for a texel of 1."""
        return np.asarray(
            0 * light + self._peak if self._glows else light * self._peak + self._emission
        )

    def material(self, glb: Glb) -> Json:
        source = self._source
        alpha = source.opacity * (1 - source.transmission * float(np.mean(source.colour)))
        values: Json = {"baseColorFactor": [1, 1, 1, alpha], "metallicFactor": 0}
        if self.like:
            codes = to_bytes(
                srgb_from_linear(np.broadcast_to(self._texels, (*self.like.pixels.shape[:2], 3)))
            )
            pixels = with_alpha(codes, self.like, self._opacity)
            values["baseColorTexture"] = glb.reference(self.like, pixels, (0, 0))
        blending = alpha_mode(source, source.is_see_through)
        return {"name": source.name, "pbrMetallicRoughness": values} | blending | _UNLIT


def _mean_gloss(material: Material, maps: dict[str, Texture]) -> float:
    """The share of even light that its gloss and its coat reflect in a usual view."""

    def mean(slot: str) -> float:
        varied = maps[slot].pixels.mean() / 255 if slot in maps else 1
        return float(getattr(material, slot) * varied)

    def albedo(f0: float, roughness: str) -> float:
        return float(ggx_albedos()[round(mean(roughness) * (SIDE - 1)), _USUAL_VIEW] @ [f0, 1])

    coat = mean("clearcoat") * albedo(GLASS_F0, "clearcoat_roughness")
    gloss = mean("specular") * (1 - mean("metallic")) * albedo(material.f0, "roughness")
    return coat + (1 - coat) * gloss


def _texels(texture: Texture | None, like: Texture | None) -> Array:
    """(H, W, 3) linear, at the texels of `like`; or (1, 1, 3)."""
    if texture is None:
        return np.ones((1, 1, 3), np.float32)
    values = _LINEAR[texture.pixels]
    return resampled(texture, like, values) if like else values.mean(axis=(0, 1), keepdims=True)
