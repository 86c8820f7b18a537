"""Files, text, tables and options as users write them."""
