from pathlib import Path

import cv2
import numpy as np
import OpenEXR

from cavebake.assets.make.cabin import cabin, street_map
from cavebake.assets.make.skies import overcast, sunset

folder = Path(__file__).parent.parent
cabin().export(folder / "cabin.glb")
street_map().save(folder / "map.png")
cv2.imwrite(str(folder / "overcast.hdr"), overcast()[..., ::-1].astype(np.float32))
header = {"compression": OpenEXR.PIZ_COMPRESSION, "type": OpenEXR.scanlineimage}
OpenEXR.File(header, {"RGB": sunset().astype(np.float16)}).write(str(folder / "sunset.exr"))
