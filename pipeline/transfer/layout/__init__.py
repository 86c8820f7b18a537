"""Where the transfer vectors lie, and how many rays each gets."""
