"""The files in build/: the only contract between the pipeline and the runtime."""
