"""What the readers of models share: their result, archives, numbers and polygons."""
