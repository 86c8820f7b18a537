"""A black room with a glass roof and a glass side, and a display that lies on a table in it."""

from support.meshes import quad, write_obj

TEXT = """
[scene.s]
mesh = "m.obj"
eye = [0, 0.5, 0.5]
look = [0, -1, -1]
windows = ["roof", "side"]
albedo = 0
quality = "draft"
[scene.s.panel.p]
corners = [[-0.05, 0, 0.04], [0.05, 0, 0.04], [0.05, 0, -0.04], [-0.05, 0, -0.04]]
brdf = 0.1
white = 400
black = 2
resolution = [40, 30]
[light.flat]
uniform = 1000
[light.noon]
sky = { elevation = 60, azimuth = 170 }
"""


def glass_room(project):
    def level(y):
        return quad((-1, y, -1), (1, y, -1), (1, y, 1), (-1, y, 1))

    def wall(x, z, far_x, far_z):
        return quad((x, -0.2, z), (far_x, -0.2, far_z), (far_x, 1, far_z), (x, 1, z))

    walls = {
        f"wall{n}": wall(*ends)
        for n, ends in enumerate([(-1, -1, 1, -1), (-1, 1, 1, 1), (-1, -1, -1, 1)])
    }
    write_obj(
        project.assets / "m.obj", floor=level(-0.2), roof=level(1), side=wall(1, -1, 1, 1), **walls
    )
    return project.write(TEXT)
