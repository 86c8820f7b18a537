"""Image files. The libraries that decode them run in a child process."""
