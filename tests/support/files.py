"""Writers of mesh files, by each format's own rules."""

import base64
import json
import zipfile

import numpy as np
from PIL import Image

from cavebake.pipeline.importers.meshes import read_model

CORNERS = np.array([(0, 0, 0), (1, 0, 0), (0, 1, 0)], "f4")
_KINDS = {
    "int8": 5120,
    "uint8": 5121,
    "int16": 5122,
    "uint16": 5123,
    "uint32": 5125,
    "float32": 5126,
}


def triangles_in(path):
    return np.concatenate([piece.positions[piece.faces] for piece in read_model(path).pieces])


def write_png(path, colour=(255, 0, 0)):
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.new("RGB", (2, 2), colour).save(path, "PNG")
    return path


def write_zip(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return path


class Gltf:
    """One triangle in one node, to be changed."""

    def __init__(self):
        self.data = b""
        self.json = {"asset": {"version": "2.0"}, "bufferViews": [], "accessors": []}
        self.primitive = {"attributes": {"POSITION": self.accessor(CORNERS)}}
        self.node = {"mesh": 0}
        self.json |= {"meshes": [{"primitives": [self.primitive]}], "nodes": [self.node]}
        self.json |= {"scenes": [{"nodes": [0]}]}

    def view(self, array, **more):
        self.json["bufferViews"].append(
            {"buffer": 0, "byteOffset": len(self.data), "byteLength": array.nbytes, **more}
        )
        self.data += array.tobytes() + bytes(-array.nbytes % 4)
        return len(self.json["bufferViews"]) - 1

    def accessor(self, array, **more):
        shape = {1: "SCALAR", 16: "MAT4"}.get(array[0].size, f"VEC{array[0].size}")
        described = {"componentType": _KINDS[array.dtype.name], "count": len(array), "type": shape}
        self.json["accessors"].append({"bufferView": self.view(array), **described, **more})
        return len(self.json["accessors"]) - 1

    def write(self, folder):
        uri = "data:application/octet-stream;base64," + base64.b64encode(self.data).decode()
        (folder / "m.gltf").write_text(
            json.dumps({"buffers": [{"uri": uri, "byteLength": len(self.data)}]} | self.json)
        )
        return folder / "m.gltf"


MESH_3MF = """<mesh><vertices><vertex x="0" y="0" z="0"/><vertex x="1" y="0" z="0"/>
    <vertex x="0" y="1" z="0"/></vertices><triangles><triangle v1="0" v2="1" v3="2"/></triangles></mesh>"""


def model_3mf(resources, build="", unit="millimeter"):
    return f"""<?xml version="1.0" encoding="UTF-8"?>
    <model unit="{unit}" xmlns="urn:core" xmlns:p="urn:production" xmlns:m="urn:materials">
    <resources>{resources}</resources><build>{build}</build></model>"""


def collada(primitive, points, nodes='<node><instance_geometry url="#g"/></node>', more=""):
    return f"""<?xml version="1.0"?><COLLADA xmlns="urn:collada" version="1.4.1">{more}
    <library_geometries><geometry id="g"><mesh>
      <source id="p"><float_array>{" ".join(map(str, np.ravel(points)))}</float_array>
        <technique_common><accessor count="{len(points)}" stride="3">
        <param name="X"/><param name="Y"/><param name="Z"/></accessor></technique_common></source>
      <vertices id="v"><input semantic="POSITION" source="#p"/></vertices>
      {primitive.replace(">", '><input semantic="VERTEX" source="#v" offset="0"/>', 1)}
    </mesh></geometry></library_geometries>
    <library_visual_scenes><visual_scene id="s">{nodes}</visual_scene></library_visual_scenes>
    <scene><instance_visual_scene url="#s"/></scene></COLLADA>"""
