"""The example that `cavebake init` copies. `python -m cavebake.assets.make` regenerates it."""
