"""From a CAD file to a cleaned mesh. Start at `clean.py`."""
