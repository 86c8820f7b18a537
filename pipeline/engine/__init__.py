"""How steps run: digests, locks and clusters. It knows no stage."""
