"""The experiments, one script each, and all that prints or plots: commands, reports and the dashboard."""
