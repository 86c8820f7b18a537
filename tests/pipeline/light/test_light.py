import cv2
import numpy as np
import pytest

from support.project import pixel_rays, sky_directions, write_exr

SKY = 1 + sky_directions(64)


@pytest.mark.parametrize("name", ["sky.hdr", "sky.exr"])
def test_a_map_shows_each_direction_where_it_belongs(project, gl, name):
    write_exr(project.assets / "sky.exr", SKY)
    cv2.imwrite(str(project.assets / "sky.hdr"), SKY[..., ::-1].astype(np.float32))
    project.write(f'[light.l]\nmap = "{name}"\nnits_per_unit = 100').bake()
    np.testing.assert_allclose(project.view() / 100, 1 + pixel_rays(64, 48, 90), atol=0.02)
    # Turned a quarter counter-clockwise, the map's -X comes to +Z.
    turned = project.view("--turn", 90) / 100
    np.testing.assert_allclose(turned, 1 + pixel_rays(64, 48, 90, (-1, 0, 0)), atol=0.02)


@pytest.mark.parametrize("name", ["sky.hdr", "sky.exr"])
def test_a_cut_off_map_says_so(project, name):
    write_exr(project.assets / "sky.exr", SKY)
    cv2.imwrite(str(project.assets / "sky.hdr"), SKY.astype(np.float32))
    path = project.assets / name
    path.write_bytes(path.read_bytes()[:2000])
    assert "cut off" in project.write(f'[light.l]\nmap = "{name}"').refuses("build", "bake")
