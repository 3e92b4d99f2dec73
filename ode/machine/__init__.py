"""The machine that the work runs on: its cores and its disk, either of which can fail."""
