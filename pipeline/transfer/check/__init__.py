"""A bake's estimated error, and its warnings."""
