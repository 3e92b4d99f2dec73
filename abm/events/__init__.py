"""The `events` engine: individuals in exact continuous time, with a lean and a general kernel."""
