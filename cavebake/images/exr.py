"""OpenEXR, with every standard attribute that bears on the picture."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cavebake.errors import UserError
from cavebake.images.strips import Strips, row_spans
from cavebake.io import limits
from cavebake.io.isolation import isolated
from cavebake.maths.colour import REC709, rgb_from_primaries, xyz_from_primaries
from cavebake.maths.geometry import Array

Header = dict[str, Any]

_AP0 = (0.7347, 0.2653, 0.0, 1.0, 0.0001, -0.077, 0.32168, 0.33767)
_COLOUR_SPACES = {  # by colorInteropID
    "lin_rec709": REC709,
    "lin_ap0": _AP0,
    "lin_ap1": (0.713, 0.293, 0.165, 0.83, 0.128, 0.044, *_AP0[6:]),
    "lin_p3d65": (0.68, 0.32, 0.265, 0.69, 0.15, 0.06, *REC709[6:]),
    "lin_rec2020": (0.708, 0.292, 0.17, 0.797, 0.131, 0.046, *REC709[6:]),
    "lin_adobergb": (0.64, 0.33, 0.21, 0.71, 0.15, 0.06, *REC709[6:]),
    "lin_ciexyzd65": (1, 0, 0, 1, 0, 0, 1 / 3, 1 / 3),
    "unknown": REC709,
}
_NUMERIC = (
    *("dataWindow", "displayWindow", "pixelAspectRatio", "chromaticities", "adoptedNeutral"),
    *("whiteLuminance", "acesImageContainerFlag"),
)
_CHANNEL_SETS = (("r", "g", "b"), ("red", "green", "blue"), ("y", "ry", "by"), ("y",))
_MAIN_LAYER = re.compile(r"(?i)combined|beauty|composite|\brgba?\b")
_MOST_SAMPLES = 3 * limits.TEXTURE_PIXELS  # of a file that cannot be read in strips


@dataclass(frozen=True)
class _Layer:
    part: int
    label: str
    channels: list[str]
    is_luminance: bool  # Y, perhaps with RY and BY


def open_exr(path: Path) -> Strips:
    headers = isolated(_read_headers, path)
    notes: list[str] = []
    layer = _main_layer(path, headers, notes)
    header = headers[0] | headers[layer.part]  # the colour space may stand in the first alone
    envmap = headers[layer.part].get("envmap")
    # An environment map is laid out over its data window.
    frame = header["dataWindow" if envmap else "displayWindow"].reshape(2, 2).astype(int)
    data = header["dataWindow"].reshape(2, 2).astype(int) - frame[0]
    width, height = (frame[1] - frame[0] + 1).tolist()
    limits.check(_pixels_in(header), limits.MAP_PIXELS, "pixels", "Scale it down.")
    primaries = _primaries(path, header, notes)

    def strips() -> Iterator[Array]:
        stored_rows = _row_reader(path, headers, layer)
        (left, top), (right, bottom) = np.clip([data[0], data[1] + 1], 0, [width, height])
        for rows in row_spans(width, height):
            strip = np.zeros((rows.stop - rows.start, width, 3), np.float32)
            first = max(rows.start, top)
            last = min(rows.stop, bottom)
            if first < last and left < right:
                stored = stored_rows(np.arange(first, last) - data[0, 1])
                stored = stored[:, left - data[0, 0] : right - data[0, 0]]
                if layer.is_luminance and len(layer.channels) == 3:
                    stored = _from_luminance_and_chroma(stored, primaries)
                strip[first - rows.start : last - rows.start, left:right] = stored
            yield strip

    nits = float(header.get("whiteLuminance", 0))
    rgb_from_file = None
    if len(layer.channels) > 1:
        rgb_from_file = rgb_from_primaries(primaries, header.get("adoptedNeutral"))
    return Strips(
        width,
        height,
        strips(),
        rgb_from_file=rgb_from_file,
        pixel_aspect=float(header["pixelAspectRatio"]),
        nits_per_unit=nits if 0 < nits < 1e15 else None,
        envmap=envmap,
        notes=notes,
    )


def _main_layer(path: Path, headers: list[Header], notes: list[str]) -> _Layer:
    """A renderer's combined pass, or else the plain channels, which are also the default view."""
    layers = [
        layer
        for part, header in enumerate(headers)
        if not header["is_deep"]
        for layer in _layers_in(part, header)
    ]
    if not layers and any(header["is_deep"] for header in headers):
        raise UserError(f"{path} is a deep image. Flatten it, and save it with R, G and B.")
    if not layers:
        names = ", ".join(name for header in headers for name in header["channels"])
        raise UserError(f"{path} has the channels {names[:200]}. Save it with R, G and B.")

    def rank(layer: _Layer) -> tuple[bool, ...]:
        is_plain = "." not in layer.channels[0]
        is_main = bool(_MAIN_LAYER.search(layer.label))
        return (
            is_plain and (is_main or len(headers) == 1),
            is_main,
            is_plain,
            not layer.is_luminance,
        )

    best = max(layers, key=rank)
    if len(layers) > 1 and not any(rank(best)[:2]):
        notes.append(
            f"{path.name} has {len(layers)} layers, and none is called Combined, so "
            f"'{best.label}' is read. If that is the wrong one, save the right one alone."
        )
    return best


def _layers_in(part: int, header: Header) -> Iterator[_Layer]:
    by_lower = {name.lower(): name for name in header["channels"]}
    for prefix in sorted({name[: name.rfind(".") + 1] for name in by_lower}):
        for wanted in _CHANNEL_SETS:
            is_vector = wanted == ("y",) and f"{prefix}x" in by_lower  # a normal's X, Y and Z
            if all(prefix + channel in by_lower for channel in wanted) and not is_vector:
                channels = [by_lower[prefix + channel] for channel in wanted]
                label = channels[0][: len(prefix)].rstrip(".") or header.get("name", "")
                yield _Layer(part, label, channels, wanted[0] == "y")
                break


def _primaries(path: Path, header: Header, notes: list[str]) -> Any:
    named = header.get("colorInteropID", "unknown")
    known = _COLOUR_SPACES.get(re.sub("_(scene|display)$", "", named))
    if header.get("acesImageContainerFlag"):
        return _AP0
    if known and named != "unknown":
        return known
    if "chromaticities" not in header:
        if not known:
            notes.append(
                f"{path.name} is in the colour space '{named}', and is read as linear Rec. 709. "
                "Convert it to that."
            )
        return REC709
    try:
        xyz_from_primaries(header["chromaticities"])
    except ValueError:
        notes.append(f"The chromaticities of {path.name} are invalid, so Rec. 709's stand in.")
        return REC709
    return header["chromaticities"]


def _from_luminance_and_chroma(stored: Array, primaries: Any) -> Array:
    """RY is (R - Y) / Y, and BY likewise."""
    weights = xyz_from_primaries(primaries)[1]
    red = stored[..., 1] + 1
    blue = stored[..., 2] + 1
    with np.errstate(all="ignore"):
        green = (1 - weights[0] * red - weights[2] * blue) / weights[1]
        # Chroma is coarser than luminance, and overshoots at an edge.
        return stored[..., :1] * np.maximum(np.dstack([red, green, blue]), 0)


def _pixels_in(header: Header) -> int:
    width, height = (np.diff(header["dataWindow"].reshape(2, 2), axis=0)[0] + 1).tolist()
    return int(width) * int(height)


def _row_reader(path: Path, headers: list[Header], layer: _Layer) -> Any:
    """From rows of the data window, counted from 0, to (rows, its width, channels)."""
    header = headers[layer.part]
    left, top, right, _ = header["dataWindow"].astype(int).ravel().tolist()
    steps = [header["channels"][name] for name in layer.channels]
    if layer.part == 0 and set(steps) == {(1, 1)}:
        return lambda rows: isolated(
            _read_rows, path, layer.channels, top + int(rows[0]), top + int(rows[-1])
        )
    samples = sum(_pixels_in(part) * len(part["channels"]) for part in headers)
    limits.check(samples, _MOST_SAMPLES, "values", "Save its main layer alone, as R, G and B.")
    planes = isolated(_read_planes, path, layer.part, layer.channels)
    columns = np.arange(right - left + 1)

    def upsampled(rows: Array) -> Array:
        channels = []
        for plane, (across, down) in zip(planes, steps, strict=True):
            at_rows = _interpolated(plane, rows / down)
            channels.append(_interpolated(at_rows.T, columns / across).T)
        return np.dstack(channels)

    return upsampled


def _interpolated(plane: Array, places: Array) -> Array:
    """Its rows at these places, linearly; the last one holds."""
    low = places.astype(int)
    part = (places % 1).astype(np.float32)[:, None]
    below = plane[low].astype(np.float32)
    if not part.any():
        return below
    with np.errstate(invalid="ignore"):
        return below + part * (plane[np.minimum(low + 1, len(plane) - 1)] - below)


# The rest runs in the child.


def _read_headers(path: Path) -> list[Header]:
    import OpenEXR

    with path.open("rb") as file:  # by its name, a path beyond ASCII fails on Windows
        parts = OpenEXR.File(file, separate_channels=True, header_only=True).parts
    if not parts:
        raise ValueError("no header")
    layouts = {OpenEXR.ENVMAP_LATLONG: "latlong", OpenEXR.ENVMAP_CUBE: "cube"}
    headers = []
    for part in parts:
        stored = part.header
        header: Header = {key: np.array(stored[key], float) for key in _NUMERIC if key in stored}
        header |= {key: str(stored[key]) for key in ("name", "colorInteropID") if key in stored}
        header["channels"] = {c.name: (c.xSampling, c.ySampling) for c in stored["channels"]}
        header["is_deep"] = stored.get("type") in (OpenEXR.deepscanline, OpenEXR.deeptile)
        header["envmap"] = layouts.get(stored.get("envmap"))
        headers.append(header)
    return headers


def _read_rows(path: Path, channels: list[str], first: int, last: int) -> Array:
    """OpenEXR.File reads all or nothing. The older class reads rows, but only of the first part,
    and its `header()` crashes on a preview."""
    import Imath
    import OpenEXR

    with path.open("rb") as file:
        try:
            single = Imath.PixelType(Imath.PixelType.FLOAT)
            planes = OpenEXR.InputFile(file).channels(channels, single, first, last)
        except (OSError, TypeError) as error:
            raise ValueError("no pixels") from error
    return np.dstack([np.frombuffer(p, np.float32).reshape(last - first + 1, -1) for p in planes])


def _read_planes(path: Path, part: int, channels: list[str]) -> list[Array]:
    import OpenEXR

    with path.open("rb") as file:
        # A part that does not read is left out of the list.
        parts = {p.part_index: p for p in OpenEXR.File(file, separate_channels=True).parts}
    return [parts[part].channels[name].pixels for name in channels]
