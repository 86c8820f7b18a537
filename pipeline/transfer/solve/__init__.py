"""The rays, and every bounce of light from them."""
