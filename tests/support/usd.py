"""Small USD stages, written as text."""

from pxr import Sdf

from cavebake.pipeline.importers.meshes.usd import stage

HEAD = '#usda 1.0\n(metersPerUnit = 1; upAxis = "Y")\n'
BINDS = 'prepend apiSchemas = ["MaterialBindingAPI"]'


def prim(head, *lines, meta=""):
    """`head` is as in `def Xform "A"`."""
    body = "\n".join(lines)
    return f"{head} ({meta})\n{{\n{body}\n}}\n"


def moved(translate=(0, 0, 0), rotate=(0, 0, 0), scale=(1, 1, 1)):
    return f"""double3 xformOp:translate = {tuple(translate)}
    float3 xformOp:rotateXYZ = {tuple(rotate)}
    float3 xformOp:scale = {tuple(scale)}
    uniform token[] xformOpOrder = ["xformOp:translate", "xformOp:rotateXYZ", "xformOp:scale"]"""


def square(*lines, name="Square", meta="", st=((0, 0), (1, 0), (1, 1), (0, 1))):
    """From 0 to 1 in X and Y, facing +Z."""
    return prim(
        f'def Mesh "{name}"',
        "point3f[] points = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)]",
        "int[] faceVertexCounts = [4]",
        "int[] faceVertexIndices = [0, 1, 2, 3]",
        f'texCoord2f[] primvars:st = {list(st)} (interpolation = "vertex")',
        *lines,
        meta=meta,
    )


def shader(name, kind, *lines):
    outputs = ["token outputs:surface", "float3 outputs:rgb", "float3 outputs:result"]
    outputs += [f"float outputs:{channel}" for channel in "rgba"]
    return prim(f'def Shader "{name}"', f'uniform token info:id = "{kind}"', *lines, *outputs)


def material(*inputs, name="M", nodes=()):
    return prim(
        f'def Material "{name}"',
        f"token outputs:surface.connect = </{name}/Surface.outputs:surface>",
        shader("Surface", "UsdPreviewSurface", *inputs),
        *nodes,
    )


def write_stage(path, *prims, head=HEAD):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(head + "\n".join(prims))
    return path


def read_stage(folder, *prims, variant=None):
    """In this process, which saves starting a child for each."""
    path = write_stage(folder / "stage.usda", *prims)
    if earlier := Sdf.Layer.Find(str(path)):
        earlier.Reload(force=True)
    model = stage.read_stage(path, variant)
    model.pieces = [piece.flattened() for piece in model.pieces]
    return model
