"""build/report/index.html. Start at `page.py`."""
