"""How steps run: digests, locks, progress and clusters. It knows no stage."""
