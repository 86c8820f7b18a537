"""What a display or the glass reflects to the eye: under one light, or under every sun.

It reads only build/. Start at `cases.py`.
"""
