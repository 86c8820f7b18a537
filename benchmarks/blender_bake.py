"""Run by a Python that has bpy: Cycles bakes one uniform light to a mesh's vertex colours.

Takes an .npz of positions and faces and a number of threads, and prints the seconds of the bake call alone.
"""

import sys
import time

import bpy
import numpy as np

data = np.load(sys.argv[1])
bpy.ops.wm.read_factory_settings(use_empty=True)
scene = bpy.context.scene
scene.render.engine = "CYCLES"
scene.render.threads_mode = "FIXED"
scene.render.threads = int(sys.argv[2])
scene.cycles.samples = 64
scene.cycles.max_bounces = scene.cycles.diffuse_bounces = 8
scene.cycles.use_denoising = False
scene.world = bpy.data.worlds.new("uniform")
scene.world.node_tree.nodes["Background"].inputs["Color"].default_value = (1, 1, 1, 1)

material = bpy.data.materials.new("grey")
nodes = material.node_tree.nodes
diffuse = nodes.new("ShaderNodeBsdfDiffuse")
diffuse.inputs["Color"].default_value = (0.5, 0.5, 0.5, 1)
material.node_tree.links.new(diffuse.outputs[0], nodes["Material Output"].inputs["Surface"])

mesh = bpy.data.meshes.new("model")
mesh.from_pydata(data["positions"].tolist(), [], data["faces"].tolist(), shade_flat=False)
mesh.materials.append(material)
mesh.color_attributes.active_color = mesh.color_attributes.new("light", "FLOAT_COLOR", "POINT")
model = bpy.data.objects.new("model", mesh)
scene.collection.objects.link(model)
model.select_set(True)
bpy.context.view_layer.objects.active = model

started = time.perf_counter()
bpy.ops.object.bake(type="COMBINED", target="VERTEX_COLORS")
elapsed = time.perf_counter() - started
assert any(0 < colour.color[0] < 1 for colour in mesh.color_attributes["light"].data)
print(f"\n{elapsed}")
