import json

import numpy as np
import pytest
from PIL import Image

from support.files import Gltf
from support.meshes import box
from support.project import cavebake


@pytest.mark.parametrize(
    ("name", "mode", "alphas", "is_window"),
    [
        ("Pane", "BLEND", (40, 80, 255, 255), True),
        ("Pane", "BLEND", (255, 255, 40, 80), False),  # the atlas is clear where the pane is not
        ("Pane", "BLEND", (0, 255, 0, 0), False),  # a decal
        ("Window grille", "MASK", (40, 200, 0, 0), False),
    ],
)
def test_opacity_in_a_texture(tmp_path, name, mode, alphas, is_window):
    Image.fromarray(np.uint8([[(99, 99, 99, alpha) for alpha in alphas]])).save(tmp_path / "a.png")
    room, gltf = box((4, 2.5, 4)).astype("f4"), Gltf()
    is_pane = room[..., 0].min(axis=1) > 0
    walls, pane = room[~is_pane].reshape(-1, 3), room[is_pane].reshape(-1, 3)
    uvs = gltf.accessor(pane[:, [2, 1]] / 4 + np.float32(0.5))
    gltf.json["meshes"][0]["primitives"] = [
        {"attributes": {"POSITION": gltf.accessor(walls)}},
        {"attributes": {"POSITION": gltf.accessor(pane), "TEXCOORD_0": uvs}, "material": 0},
    ]
    left_half = {"index": 0, "extensions": {"KHR_texture_transform": {"scale": [0.49, 1]}}}
    pbr = {"baseColorTexture": left_half}
    gltf.json |= {
        "materials": [{"name": name, "alphaMode": mode, "pbrMetallicRoughness": pbr}],
        "textures": [{"source": 0}],
        "images": [{"uri": "a.png"}],
    }
    facts = json.loads(cavebake(tmp_path, "inspect", gltf.write(tmp_path), "--json").out)
    assert facts["transparent"] == facts["likely_windows"] == [name] * is_window
