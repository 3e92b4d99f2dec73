"""Reading users' files as they are really saved: bytes, then text, rows, numbers, dates and tables."""
