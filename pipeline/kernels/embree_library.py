"""Finds Embree's shared library: the embreex wheel's version 4, or the system's 3 or 4."""

import ctypes
import ctypes.util
import importlib.util
import os
import sys
from ctypes import c_char_p, c_int, c_size_t, c_ssize_t, c_uint, c_void_p
from functools import cache
from pathlib import Path
from typing import Any

from cavebake.errors import UserError

_SIGNATURES: dict[str, tuple[Any, list[Any]]] = {
    "rtcNewDevice": (c_void_p, [c_char_p]),
    "rtcGetDeviceError": (c_int, [c_void_p]),
    "rtcGetDeviceProperty": (c_ssize_t, [c_void_p, c_int]),
    "rtcNewScene": (c_void_p, [c_void_p]),
    "rtcSetSceneFlags": (None, [c_void_p, c_int]),
    "rtcSetSceneBuildQuality": (None, [c_void_p, c_int]),
    "rtcCommitScene": (None, [c_void_p]),
    "rtcReleaseScene": (None, [c_void_p]),
    "rtcNewGeometry": (c_void_p, [c_void_p, c_int]),
    "rtcSetNewGeometryBuffer": (c_void_p, [c_void_p, c_int, c_uint, c_int, c_size_t, c_size_t]),
    "rtcSetGeometryBuildQuality": (None, [c_void_p, c_int]),
    "rtcCommitGeometry": (None, [c_void_p]),
    "rtcAttachGeometry": (c_uint, [c_void_p, c_void_p]),
    "rtcReleaseGeometry": (None, [c_void_p]),
}


@cache
def embree() -> ctypes.CDLL:
    name = os.environ.get("CAVEBAKE_EMBREE") or _in_wheel() or _in_system()
    remedy = (
        "Install it (`pip install embreex`; on ARM Debian, `sudo apt-get install libembree-dev`), "
        "or set CAVEBAKE_EMBREE to the path of its shared library."
    )
    if name is None:
        raise UserError(f"The Embree ray tracer was not found. {remedy}")
    try:
        library = ctypes.CDLL(name)
        for function, (result, arguments) in _SIGNATURES.items():
            getattr(library, function).restype = result
            getattr(library, function).argtypes = arguments
    except (OSError, AttributeError) as error:
        raise UserError(f"The Embree ray tracer did not load ({error}). {remedy}") from error
    return library


def _in_wheel() -> str | None:
    spec = importlib.util.find_spec("embreex")
    if spec is None or spec.origin is None:
        return None
    package = Path(spec.origin).parent
    for folder in (package.with_name("embreex.libs"), package / ".dylibs", package):
        for library in sorted(folder.glob("*embree[34]*")):
            if sys.platform == "win32":
                os.add_dll_directory(str(folder))
            return str(library)
    return None


def _in_system() -> str | None:
    return ctypes.util.find_library("embree4") or ctypes.util.find_library("embree3")
