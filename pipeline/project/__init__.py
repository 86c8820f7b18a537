"""The project file: its keys, and the messages for getting them wrong."""
