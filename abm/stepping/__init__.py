"""The per-step law, and the engine that applies it to head counts."""
