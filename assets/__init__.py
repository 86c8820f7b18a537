"""The example project, which `cavebake init` copies. `python -m assets.make` regenerates it."""
