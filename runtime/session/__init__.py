"""What is shown now. Start at `frame_renderer.py`."""
