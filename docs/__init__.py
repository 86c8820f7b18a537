"""The scripts that draw the manual's pictures."""
