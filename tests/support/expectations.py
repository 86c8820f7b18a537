"""The field projects that state their own right pixels, in an `expect.json`."""

import json

import numpy as np

from support.project import read_exr

_DARK = 0.1  # a tolerance is a share of the largest channel, or of this


def check_expectations(project):
    """Bakes it, runs its command and compares its pixels. Returns what the bake said."""
    expected = json.loads((project.root / "expect.json").read_text(encoding="utf-8"))
    command = expected["command"]
    baked = project.bake()
    project.run(*command)
    picture = read_exr(project.root / command[command.index("-o") + 1])
    for pixel in expected["pixels"]:
        x, y = pixel["at"]
        np.testing.assert_allclose(
            picture[y, x],
            pixel["rgb"],
            rtol=0,
            atol=pixel["tolerance"] * max(*pixel["rgb"], _DARK),
            err_msg=f"At {x}, {y}. {expected['why']}",
        )
    return baked
