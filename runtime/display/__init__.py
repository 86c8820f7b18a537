"""From radiance to a display's signal: warp, blend, insets and tone mapping."""
