"""Materials, transfer vectors and relighting."""
