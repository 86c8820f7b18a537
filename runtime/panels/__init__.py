"""The displays in a scene: drawn with whatever their gather has reached so far."""
