"""Small glTF scenes in real materials."""

import numpy as np
from PIL import Image

from support.files import Gltf


def pbr(colour=1.0, metallic=0, roughness=1, alpha=1, texture=None, **more):
    """Keys such as `specular` or `clearcoat` become the KHR_materials extensions."""
    core = {"baseColorFactor": [*np.broadcast_to(colour, 3).tolist(), alpha]}
    core |= {"metallicFactor": metallic, "roughnessFactor": roughness}
    core |= {"baseColorTexture": texture} if texture else {}
    extensions = {f"KHR_materials_{k}": v for k, v in more.items() if k.islower()}
    own = {key: value for key, value in more.items() if not key.islower()}
    return {"pbrMetallicRoughness": core, "extensions": extensions, "doubleSided": True, **own}


def matte(colour, **more):
    return pbr(colour, specular={"specularFactor": 0}, **more)


def write_scene(project, keys, light, *parts, images=()):
    """A part is its (F, 3, 3) triangles, its material, and perhaps (F, 3, n) attributes by name.
    The first UVs are x and z, unless they are given."""
    file, primitives = Gltf(), []
    for number, (triangles, _, *more) in enumerate(parts):
        arrays = {"POSITION": triangles, "TEXCOORD_0": triangles[..., ::2]} | dict(*more)
        attributes = {
            name: file.accessor(np.array(array, "f4").reshape(3 * len(array), -1))
            for name, array in arrays.items()
        }
        primitives.append({"attributes": attributes, "material": number})
    for number, pixels in enumerate(images):
        Image.fromarray(np.asarray(pixels, np.uint8)).save(project.assets / f"{number}.png")
    file.json |= {
        "meshes": [{"primitives": primitives}],
        "materials": [{"name": f"m{number}"} | part[1] for number, part in enumerate(parts)],
        "images": [{"uri": f"{number}.png"} for number in range(len(images))],
        "textures": [{"source": number} for number in range(len(images))],
    }
    file.write(project.assets)
    project.write(f'[scene.s]\nmesh = "m.gltf"\nquality = "draft"\n{keys}\n[light.l]\n{light}')
    return project
