"""What a rig's signals look like on its surface. Nothing here reads the baked maps."""
