"""One kind of defect a file. No repair moves the surface by more than the tolerance."""
