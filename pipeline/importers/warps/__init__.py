"""Other players' warps and masks."""
