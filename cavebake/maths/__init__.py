"""Plain functions over arrays."""
