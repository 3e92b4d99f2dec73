"""The public data files that some experiments read: what they are, and how to get them."""
