"""A scene's lamps, from the project file, the model and its panels. Start at `grouping.py`."""
