"""Whether sets of photographs belong together. A fit would explain most that do not."""
