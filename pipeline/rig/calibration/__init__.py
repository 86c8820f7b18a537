"""From photographs and surveyed points to lenses and surfaces."""
