"""A lead and its followers, drawing and swapping the same frame over ZeroMQ."""
