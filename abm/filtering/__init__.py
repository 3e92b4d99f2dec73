"""The particle filter, and what stands on it: the likelihood, the posterior and tracking."""
