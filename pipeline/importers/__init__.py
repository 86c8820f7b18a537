"""Readers of users' files. Each checks its input against the limits before it takes memory."""
