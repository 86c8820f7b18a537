"""The example project, which `cavebake init` copies. `python -m cavebake.assets.make` regenerates it."""
