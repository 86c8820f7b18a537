"""`cavebake diff`: what differs between two build folders, in pixels and per cent."""
