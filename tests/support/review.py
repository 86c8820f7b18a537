"""A room to review, and a viewer that a test drives."""

from contextlib import contextmanager

import numpy as np
from PIL import Image

from support.meshes import box, floor, pierced, write_obj

SCENE = '[scene.s]\nmesh = "m.obj"\nquality = "draft"\neye = [0, 1.6, 1.5]\nlook = [0, -0.1, -1]\n'


def write_room(path):
    """4 m square and 2.6 m high, with a skylight and a block."""
    shell = box((4, 2.6, 4), (0, 1.3, 0))
    walls = shell[np.ptp(shell[..., 1], axis=1) > 0]
    roof = np.add(pierced(2, [(-0.8, 0.8, -0.2, 1.4)])[..., [0, 2, 1]], [0, 2.6, 0])
    block = box((0.6, 1.0, 0.6), (1, 0.5, -1))
    return write_obj(path, Floor=floor(2), Walls=walls, Ceiling=roof, Block=block)


def write_picture(path, pixels):
    Image.fromarray(np.asarray(pixels, np.uint8)).save(path)


def relative_error(picture, true):
    brightness = true.mean(axis=2)
    return (abs(picture - true).mean(axis=2) / (brightness + 0.1 * np.median(brightness))).mean()


@contextmanager
def viewer_of(build, size=(64, 48), log=None, wand=None):
    from cavebake.runtime.session.frame_renderer import FrameRenderer
    from cavebake.runtime.session.selection import select
    from cavebake.runtime.session.state import State
    from cavebake.runtime.viewer.displays import Displays
    from cavebake.runtime.viewer.loop import Viewer

    selection = select(build)
    renderer = FrameRenderer(selection)
    start = renderer.first_viewpoint(selection.scene, 90, size)
    state = State(selection.scene, selection.light, start)
    try:
        yield Viewer(Displays(renderer, size, None, log), state, (None, wand), None, "low")
    finally:
        renderer.release()


def radiance_in(viewer):
    return viewer.displays.renderer.radiance(viewer.state, viewer.displays.size).read()


def place_of(viewer):
    """In the scene's metres."""
    scene = viewer.displays.renderer.scene(viewer.state.scene)
    return viewer.state.viewpoint.position + scene.origin


def ray_to(viewer, point):
    from cavebake.runtime.viewer.exploring import Ray

    way = np.subtract(point, place_of(viewer))
    return Ray(viewer.state.viewpoint.position, way / np.linalg.norm(way))


def walk_towards(viewer, x, z, seconds=20.0):
    """Holds W until it is there, or for that long. Returns where the eye was in each frame."""
    from dataclasses import replace

    from cavebake.maths.camera import Viewpoint

    track = [place_of(viewer)]
    for _ in range(round(30 * seconds)):
        way = np.array([x - track[-1][0], 0, z - track[-1][2]])
        if np.linalg.norm(way) < 0.05:
            break
        facing = Viewpoint.looking(viewer.state.viewpoint.position, way)
        viewer.state = replace(viewer.state, viewpoint=facing)
        viewer.hold("w", 1 / 30)
        track.append(place_of(viewer))
    return np.array(track)
