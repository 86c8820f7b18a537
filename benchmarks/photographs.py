"""Photographs of a site's patterns that share no model with cavebake. Mitsuba traces the light,
also between the white walls. A camera then adds blur, vignetting, noise, its own curve and JPEG."""

from pathlib import Path
from typing import Any

import cv2
import mitsuba as mi
import numpy as np

from benchmarks.sites import TrueSite
from cavebake.maths.geometry import Array, unit, world_from_camera
from cavebake.maths.graycode import GREYS, HALFTONES, pattern_count, patterns
from cavebake.pipeline.rig.calibration.surface.shapes import RayCaster
from cavebake.pipeline.rig.optics.screen import surface_triangles

BASELINE = 0.5
# Each projector's brightness, its light in the furthest corner, and its gamma.
LIGHTS = {"a": (1.0, 0.85, 2.5), "b": (0.8, 0.75, 1.9)}
PHONE_DISTORTION = np.array([-0.04, 0.02, 0, 0])

_ALBEDO = 0.85
_BLACK = 0.002  # of white
_ROOM_LIGHT = 0.06  # likewise
_COARSER = 8  # light that has bounced is smooth, and is traced on fewer pixels


def traced(site: TrueSite, folder: Path) -> dict[str, Array]:
    """For "PROJECTOR/SIDE": (patterns, H, W) of linear light."""
    mi.set_variant("llvm_ad_rgb", "scalar_rgb")
    triangles = surface_triangles(site.rig(folder), [])
    mesh = mi.Mesh("walls", triangles.size // 3, len(triangles))
    parameters = mi.traverse(mesh)
    parameters["vertex_positions"] = triangles.ravel().astype(np.float32)
    parameters["faces"] = np.arange(triangles.size // 3, dtype=np.uint32)
    parameters.update()
    matte = {"type": "diffuse", "reflectance": {"type": "rgb", "value": _ALBEDO}}
    mesh.set_bsdf(mi.load_dict({"type": "twosided", "both": matte}))
    position, look = site.places[0]
    found = {}
    eyes = {
        "left": np.array(position),
        "right": position + BASELINE * world_from_camera(look)[:, 0],
    }
    lamp = {"type": "point", "position": [1.0, 2.6, 0.5]}
    for side, eye in eyes.items():
        lit_room = mi.load_dict({"type": "scene", "walls": mesh, "lamp": lamp})
        room = _radiance(lit_room, site, eye)[..., 0]
        for name in site.projector:
            found[f"{name}/{side}"] = _projected(site, name, mesh, eye)
        white = max(np.percentile(found[f"{n}/{side}"].max(axis=0), 99.9) for n in site.projector)
        for name in site.projector:
            light = found[f"{name}/{side}"] / white + _ROOM_LIGHT * room / np.percentile(room, 90)
            found[f"{name}/{side}"] = light.astype(np.float16)
    return found


def _projected(site: TrueSite, name: str, mesh: Any, eye: Array) -> Array:
    """Light adds up, so an inverse and a grey follow from white. Each colour carries a pattern."""
    keys = site.projector[name]
    brightness, corner, gamma = LIGHTS[name]
    shown = [*patterns(keys["size"], levels=True)]
    count = pattern_count(keys["size"])
    needed = [*range(0, count, 2), *range(count, count + len(HALFTONES))]

    # Mitsuba's projector has no shift and no distortion, so it shows a larger, finer slide.
    centre = site.truth_of(name)["principal_point"]
    reach = 0.64 * keys["size"][0]
    fine = 4
    places = (np.arange(round(2 * reach * fine)) + 0.5) / fine - reach
    rays = np.dstack([*np.meshgrid(places, places), np.full((len(places),) * 2, keys["focal"])])
    axes = site.axes_of(name)
    pixels = site.pixels_of(name, keys["position"] + rays.reshape(-1, 3) @ axes)
    pixels = pixels.reshape(*rays.shape[:2], 2)
    u_by_y, u_by_x = np.gradient(pixels[..., 0])
    v_by_y, v_by_x = np.gradient(pixels[..., 1])
    density = abs(u_by_y * v_by_x - u_by_x * v_by_y) * fine**2
    furthest = np.hypot(*np.maximum(centre + 0.5, keys["size"] - centre - 0.5))
    flux = density * (1 - (1 - corner) * ((pixels - centre) ** 2).sum(axis=2) / furthest**2)
    at = np.rint(pixels).astype(np.float32)
    pose = mi.ScalarTransform4f().look_at(keys["position"], keys["position"] + axes[2], -axes[1])

    light: dict[int, Array] = {}
    for trio in np.reshape(np.resize(needed, 3 * -(-len(needed) // 3)), (-1, 3)):
        slide = np.dstack(
            [cv2.remap(np.ascontiguousarray(shown[n]), at, None, cv2.INTER_NEAREST) for n in trio]
        )
        texture = {
            "type": "bitmap",
            "bitmap": mi.Bitmap((slide * flux[..., None] / 255).astype(np.float32)),
            "raw": True,
        }
        fov = 2 * np.degrees(np.arctan(len(places) / fine / 2 / keys["focal"]))
        beam = {
            "type": "projector",
            "irradiance": texture,
            "fov": fov,
            "to_world": pose,
            "scale": brightness,
        }
        picture = _radiance(mi.load_dict({"type": "scene", "walls": mesh, "beam": beam}), site, eye)
        light |= {int(n): picture[..., channel] for channel, n in enumerate(trio)}
    white = light[count - 2]
    light |= {n + 1: white - light[n] for n in range(0, count, 2)}
    light |= {
        count + len(HALFTONES) + n: white * (grey / 255) ** gamma for n, grey in enumerate(GREYS)
    }
    return np.array([_BLACK * white + (1 - _BLACK) * light[n] for n in range(len(shown))])


def _radiance(scene: Any, site: TrueSite, eye: Array) -> Array:
    def render(shrunk: int, depth: int, samples: int) -> Array:
        film = {
            "type": "hdrfilm",
            "width": site.size[0] // shrunk,
            "height": site.size[1] // shrunk,
            "rfilter": {"type": "box"},
        }
        camera = mi.load_dict(
            {
                "type": "perspective",
                "fov": site.fov,
                "film": film,
                "sampler": {"type": "multijitter", "sample_count": samples},
                "to_world": mi.ScalarTransform4f().look_at(eye, eye + site.places[0][1], [0, 1, 0]),
            }
        )
        tracer = mi.load_dict({"type": "path", "max_depth": depth})
        return np.array(mi.render(scene, sensor=camera, integrator=tracer))

    bounced = render(_COARSER, -1, 256) - render(_COARSER, 2, 256)
    return render(1, 2, 16) + cv2.resize(cv2.GaussianBlur(bounced, (0, 0), 0.8), site.size)


def develop(
    light: Array,
    folder: Path,
    site: TrueSite,
    is_phone: bool,
    seed: int,
    window: tuple[slice, slice] = np.s_[0:, 0:],
) -> None:
    """A phone's lens distorts too."""
    folder.mkdir(parents=True, exist_ok=True)
    random = np.random.default_rng(seed)
    matrix = camera_matrix(site)
    y, x = (np.indices(light.shape[1:]) - matrix[1::-1, 2, None, None]) / (np.hypot(*site.size) / 2)
    sources = cv2.initInverseRectificationMap(
        matrix, PHONE_DISTORTION, np.eye(3), matrix, site.size, cv2.CV_32FC1
    )
    for number, picture in enumerate(light.astype(np.float32)):
        picture = cv2.remap(picture, *sources, cv2.INTER_LINEAR) if is_phone else picture
        picture = 0.8 * cv2.GaussianBlur(picture, (0, 0), 0.7) / (1 + 0.3 * (x * x + y * y)) ** 2
        noise = 0.01 * np.sqrt(abs(picture) + 0.04) * random.standard_normal(x.shape)
        picture = (picture + noise).clip(0, 1)
        values = picture ** (1 / 2.2)
        values += 0.35 * (values**2 * (3 - 2 * values) - values)  # more contrast, as makers like it
        codes = np.rint(255 * values).astype(np.uint8)
        cv2.imwrite(str(folder / f"{number:02}.jpg"), codes[window], [cv2.IMWRITE_JPEG_QUALITY, 85])


def camera_matrix(site: TrueSite) -> Array:
    focal = site.size[0] / 2 / np.tan(np.radians(site.fov / 2))
    width, height = site.size
    return np.array([[focal, 0, (width - 1) / 2], [0, focal, (height - 1) / 2], [0, 0, 1]])


def write_cameras(path: Path, site: TrueSite, window: tuple[slice, slice]) -> None:
    file = cv2.FileStorage(str(path), cv2.FILE_STORAGE_WRITE)
    for number in "12":
        file.write(
            f"M{number}",
            camera_matrix(site) - np.outer([window[1].start, window[0].start, 0], [0, 0, 1]),
        )
        file.write(f"D{number}", np.zeros((1, 5)))
    file.write("R", np.eye(3))
    file.write("T", np.array([[-BASELINE], [0], [0]]))
    file.release()


def marks_of(site: TrueSite, folder: Path, seed: int) -> list[dict[str, Any]]:
    """Six points around the pictures, measured to 2 mm, and read off to the nearest pixel."""
    random = np.random.default_rng(seed)
    position, look = site.places[0]
    places = np.array([[x, y, 1] for x in (-0.7, 0.05, 0.7) for y in (-0.3, 0.3)], float)
    places[:, :2] += random.uniform(-0.03, 0.03, (6, 2))
    rays = unit(places) @ (world_from_camera(look) * [1, -1, -1]).T
    points = RayCaster(surface_triangles(site.rig(folder), [])).cast(np.array(position), rays)[1]
    pixels = cv2.projectPoints(
        places, np.zeros(3), np.zeros(3), camera_matrix(site), PHONE_DISTORTION
    )[0]
    return [
        {"pixel": pixel.round().tolist(), "point": random.normal(point, 0.002).tolist()}
        for pixel, point in zip(pixels[:, 0], points, strict=True)
    ]
