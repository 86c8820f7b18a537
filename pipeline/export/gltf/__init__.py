"""A baked scene as glTF, for other viewers and engines."""
