"""Whether a display can be read: under one light, or under every sun. It reads only build/."""
