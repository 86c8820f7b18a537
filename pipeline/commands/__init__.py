"""The pipeline's commands. Each parses its options and calls a stage."""
