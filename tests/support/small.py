"""A project with one of everything, which bakes in a second or two."""

from support.meshes import box, floor, write_obj
from support.project import Project, sky_directions, write_exr

TEXT = """
    [scene.s]
    mesh = "m.obj"
    eye = [0, 0.3, 0]
    look = [0, 0, 1]
    quality = "draft"
    bands = 2
    [light.a]
    map = "sky.exr"
    [light.b]
    uniform = 1
    [rig.r]
    surface = "room.obj"
    viewer = [0, 0, 0]
    projector.p = { size = [40, 70], fov = 60, position = [0, 0, 0], look = [0, 0, -1] }
    projector.q = { size = [40, 30], fov = 50, position = [0, 0, 0], look = [0.3, 0, -1] }
"""


def small_project(root):
    project = Project(root).write(TEXT)
    mesh = write_obj(project.assets / "m.obj", a=floor(), b=box((0.2, 0.2, 0.2), (0, 0.1, 0.5)))
    mesh.write_text("mtllib m.mtl\n" + mesh.read_text())
    (project.assets / "m.mtl").write_text("newmtl a\nKd 0.5 0.5 0.5\n")
    write_obj(project.assets / "room.obj", a=box())
    write_exr(project.assets / "sky.exr", 1 + sky_directions(8))
    return project
