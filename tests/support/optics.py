"""Lenses, for a projector's keys, and glass, written out again from their definitions."""

import cv2
import numpy as np


def axes_of(keys):
    """Rows: the image's right and down, and forward."""
    forward = np.array(keys["look"], float) / np.linalg.norm(keys["look"])
    right = np.cross(forward, keys.get("up", [0, 1, 0]))
    right /= np.linalg.norm(right)
    return np.array([-right if keys.get("mirrored") else right, np.cross(forward, right), forward])


def pixels_of(keys, points):
    local = (points - keys["position"]) @ axes_of(keys).T
    focal = np.broadcast_to(keys["focal"], 2)
    centre = keys.get("principal_point", (np.array(keys["size"]) - 1) / 2)
    k = np.array(keys.get("distortion", [0, 0, 0, 0]), float)
    if keys.get("lens") != "fisheye":
        return (
            centre
            + focal * cv2.projectPoints(local, np.zeros(3), np.zeros(3), np.eye(3), k)[0][:, 0]
        )
    aside = np.hypot(*local[:, :2].T)
    t = np.arctan2(aside, local[:, 2])
    radius = t * (1 + k[0] * t**2 + k[1] * t**4 + k[2] * t**6 + k[3] * t**8)
    return centre + focal * local[:, :2] * (radius / aside)[:, None]


def toml_of(keys):
    return "".join(
        f"{key} = {str(value).lower() if value is True else repr(value)}\n"
        for key, value in keys.items()
    )


def save_matrices(path, **keys):
    """As OpenCV writes a calibration."""
    file = cv2.FileStorage(str(path), cv2.FILE_STORAGE_WRITE)
    for key, value in keys.items():
        file.write(key, value)
    file.release()
    return path


def fresnel(cosine, ior=1.5):
    """Of one face for unpolarised light, as a textbook has it."""
    a = np.arccos(cosine)
    b = np.arcsin(np.sin(a) / ior)
    return ((np.sin(a - b) / np.sin(a + b)) ** 2 + (np.tan(a - b) / np.tan(a + b)) ** 2) / 2


def pane_reflectance(cosine, ior=1.5):
    return 2 * fresnel(cosine, ior) / (1 + fresnel(cosine, ior))
