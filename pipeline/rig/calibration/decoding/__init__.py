"""From photographs of Gray codes to matching pixels."""
