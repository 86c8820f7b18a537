"""The tracing core, which every stage that follows light calls. Start at `scene.py`."""
