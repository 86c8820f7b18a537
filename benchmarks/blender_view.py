"""Run by a Python that has bpy: CASE.json gives Cycles' picture of a glTF file, in two halves."""

import json
import math
import sys
from pathlib import Path

import bpy
import numpy as np
from mathutils import Vector

case = json.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))
bpy.ops.wm.read_factory_settings(use_empty=True)
bpy.ops.import_scene.gltf(filepath=case["mesh"])
scene = bpy.context.scene
scene.render.engine = "CYCLES"
scene.render.film_transparent = True
scene.render.resolution_x, scene.render.resolution_y = case["size"]
scene.render.image_settings.file_format = "OPEN_EXR"

# Its defaults trade truth for less noise.
cycles = scene.cycles
cycles.samples = case["samples"] // 2
cycles.pixel_filter_type = "BOX"
cycles.use_denoising = cycles.use_adaptive_sampling = False
cycles.sample_clamp_indirect = cycles.blur_glossy = 0
cycles.max_bounces = cycles.diffuse_bounces = cycles.glossy_bounces = 32
for thing in scene.objects:
    thing.cycles.shadow_terminator_geometry_offset = 0

scene.world = bpy.data.worlds.new("sky")
nodes = scene.world.node_tree.nodes
link = scene.world.node_tree.links.new
places = nodes.new("ShaderNodeTexCoord")
turn = nodes.new("ShaderNodeMapping")
sky = nodes.new("ShaderNodeTexEnvironment")
turn.inputs["Rotation"].default_value = (0, 0, math.pi / 2)  # our maps have +Z in their middle
sky.image = bpy.data.images.load(case["sky"])
link(places.outputs["Generated"], turn.inputs["Vector"])
link(turn.outputs[0], sky.inputs[0])
link(sky.outputs[0], nodes["Background"].inputs["Color"])
nodes["Background"].inputs["Strength"].default_value = case["nits_per_unit"]

scene.camera = bpy.data.objects.new("eye", bpy.data.cameras.new("eye"))
scene.collection.objects.link(scene.camera)
eye, look = (Vector((x, -z, y)) for x, y, z in (case["eye"], case["look"]))
scene.camera.location = eye
scene.camera.rotation_euler = look.to_track_quat("-Z", "Y").to_euler()
scene.camera.data.angle = math.radians(case["fov"])
scene.camera.data.clip_start = 1e-3

halves = []
for seed in range(2):
    cycles.seed = seed
    scene.render.filepath = str(Path(sys.argv[1]).with_name(f"{seed}.exr"))
    bpy.ops.render.render(write_still=True)
    pixels = np.array(bpy.data.images.load(scene.render.filepath).pixels)
    halves.append(pixels.reshape(*case["size"][::-1], 4)[::-1])
np.save(Path(sys.argv[1]).with_suffix(".npy"), halves)
