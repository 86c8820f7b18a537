"""Drawing a baked scene: relighting, shadows and culling."""
