"""Conditions of drivers and desktops that we do not have, imposed on the ones that we do."""

import subprocess

import numpy as np
import pytest
from PIL import Image

from cavebake.pipeline.rig.simulation import view
from cavebake.runtime.display import tiles
from support.desktop import virtual_display
from support.project import read_exr, read_until
from support.system import program

SPYING = """
    import os
    os.environ |= {{"DISPLAY": "{}", "PYGLFW_LIBRARY_VARIANT": "x11"}}
    import glfw
    def spy(name):
        real = getattr(glfw, name)
        def call(*arguments):
            print(name, *arguments[-2:], flush=True)
            return real(*arguments)
        setattr(glfw, name, call)
    for name in ("window_hint", "swap_interval", "set_window_monitor", "swap_buffers"):
        spy(name)
    mode = glfw.get_video_mode
    glfw.get_video_mode = lambda monitor: mode(monitor)._replace(refresh_rate=50)
"""


def test_the_refresh_rate_stays_every_window_waits_and_a_wrong_size_warns(built, gl):
    import glfw

    built.edit("projector.p = {", "projector.p = { monitor = 1,")
    built.edit("projector.q = {", "projector.q = { window = [9, 9],").bake()
    with (
        virtual_display() as desktop,
        built.started("view", "--rig", "r", prelude=SPYING.format(desktop.display)) as viewer,
    ):
        said = read_until(viewer, "swap_buffers")
        assert f"window_hint {glfw.REFRESH_RATE} 50" in said and said.count("swap_interval 1") == 2
        assert "'p' has 40 x 70 pixels, and its monitor 640 x 480" in said and "'q'" not in said
        desktop.send("search --sync --name cavebake.q windowsize 80 50")
        read_until(viewer, "'q' has 40 x 30 pixels, and its window 80 x 50")


@pytest.mark.slow
def test_the_viewer_waits_for_a_monitor_and_returns_to_it(built, gl):
    with virtual_display() as desktop:

        def switch(*how):
            command = [program("xrandr", "x11-xserver-utils"), "--output", "screen", *how]
            subprocess.run(command, env=desktop.environment, check=True)

        switch("--off", "--fb", "640x480")
        with built.started(
            "view", "--monitor", "1", prelude=SPYING.format(desktop.display)
        ) as viewer:
            read_until(viewer, "No monitor is active")
            switch("--mode", "640x480")
            read_until(viewer, "swap_buffers")
            switch("--off", "--fb", "640x480")
            read_until(viewer, "is gone")
            switch("--mode", "640x480")
            read_until(viewer, "set_window_monitor 480 50")
            desktop.wait_for(lambda picture: picture[[0, -1], [0, -1]].any(axis=1).all())


def test_every_program_has_a_fragment_shader_and_every_stride_is_whole_words(
    built, gl, monkeypatch
):
    from OpenGL import GL

    link, pointer, stages, strides = GL.glLinkProgram, GL.glVertexAttribPointer, [], []

    def linking(name):
        stages.append(GL.glGetProgramiv(name, GL.GL_ATTACHED_SHADERS))
        link(name)

    monkeypatch.setattr(GL, "glLinkProgram", linking)
    monkeypatch.setattr(GL, "glVertexAttribPointer", lambda *a: (strides.append(a[4]), pointer(*a)))
    built.edit("uniform = 1", "sky = { elevation = 40 }").bake()
    assert built.view("--light", "b").any()
    assert set(stages) == {2} and strides and all(n > 0 and n % 4 == 0 for n in strides)


@pytest.mark.parametrize("stereo", [None, "side-by-side", "top-bottom", "anaglyph"])
def test_a_view_in_tiles_is_the_view(built, gl, monkeypatch, stereo):
    options = (
        "--size",
        "250x150",
        *(("--stereo", stereo, "--tone-map", "none", "--exposure", -1) if stereo else ()),
    )
    name = "png" if stereo else "exr"
    built.run("render", *options, "-o", f"whole.{name}")
    monkeypatch.setattr(tiles, "LARGEST_WHOLE", 100)
    monkeypatch.setattr(tiles, "SIDE", 64)
    built.run("render", *options, "-o", f"tiled.{name}")
    read = (lambda path: np.asarray(Image.open(path)) / 255) if stereo else read_exr
    whole, tiled = (read(built.root / f"{stem}.{name}") for stem in ("whole", "tiled"))
    assert whole.std() > 0.05 and np.percentile(abs(whole - tiled), 97) < 0.005


def test_a_simulation_in_tiles_is_the_simulation(built, gl, monkeypatch):
    built.run("render", "--rig", "r", "--pattern", "grid", "-o", "signals")
    monkeypatch.setattr(view, "_SAMPLES_A_SIDE", 100)
    for name, side in (("whole", 2400), ("tiled", 50)):
        monkeypatch.setattr(view, "_TILE_SAMPLES", side)
        built.run("simulate", "--signals", "signals", "--size", "60x40", "-o", f"{name}.exr")
        built.run("simulate", "--gray-codes", "--baseline", 0.1, "--size", "60x40", "-o", name)
    whole, tiled = (read_exr(built.root / f"{name}.exr") for name in ("whole", "tiled"))
    assert abs(whole - tiled).max() < 0.02 * whole.max() and whole.any()
    whole, tiled = (
        np.asarray(Image.open(built.root / name / "q/right/04.png"), int)
        for name in ("whole", "tiled")
    )
    assert abs(whole - tiled).mean() < 0.5 and whole.any()
