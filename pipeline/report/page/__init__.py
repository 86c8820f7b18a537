"""build/report/index.html and its pictures. Start at `html.py`."""
