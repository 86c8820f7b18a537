"""From an image file to a latitude-longitude map. Start at `maps.py`."""
