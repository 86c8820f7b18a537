"""Pictures and films to show through a rig, and films to write. Nothing here needs OpenGL."""
