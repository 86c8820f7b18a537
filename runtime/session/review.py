"""The pictures that a report opens with: each named view in each choice, and a panorama."""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from cavebake.images.writing import write_image
from cavebake.runtime.gl.framebuffers import Size
from cavebake.runtime.session.frame_renderer import FrameRenderer
from cavebake.runtime.session.state import State
from cavebake.runtime.session.stills import Capture

_MOST_CAMERAS = 8  # of the model's; an animation's rig may bring hundreds


def write_review(renderer: FrameRenderer, state: State, size: Size, folder: Path) -> Iterator[Path]:
    """N.png, and index.json with the view, the option and the choice of each. The last is the
    panorama. All choices of a view have one exposure, so that a dark one looks dark."""
    entry = state.scene
    assert entry
    views = entry.named_views(renderer.scene(entry).cameras[:_MOST_CAMERAS])
    viewpoints = {name: renderer.named_viewpoint(entry, name) for name in views}
    if entry.options and not entry.views:
        viewpoints = {"": state.viewpoint} | viewpoints
    choices = [(option, name) for option, names in entry.options.items() for name in names]
    index: list[list[str]] = []

    def written(capture: Capture, shown: State, *names: str) -> Path:
        path = folder / f"{len(index)}.png"
        write_image(path, next(capture.pictures(shown))[1])
        index.append([*names])
        return path

    for view, viewpoint in viewpoints.items():
        capture = Capture(renderer, size, "png")
        shown = replace(state, viewpoint=viewpoint)
        yield written(capture, shown, view)
        for choice in choices:
            yield written(capture, replace(shown, choices=(choice,)), view, *choice)
    if entry.eye:
        capture = Capture(renderer, (2 * size[0], size[0]), "png")
        yield written(capture, replace(state, is_panorama=True))
    (folder / "index.json").write_text(json.dumps(index), encoding="utf-8")
