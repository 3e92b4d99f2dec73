"""What the experiment scripts share: sizes, findings and their verdicts, and the report."""

EXPERIMENTS = (
    "siir",
    "vaccination",
    "sirv",
    "sirdvs",
    "convergence",
    "fade_out",
    "hot_spots",
    "risk_groups",
    "heterogeneity",
    "behaviour",
    "japan",
    "us",
    "countries",
    "school_flu",
    "forecasts",
    "optimal_vaccination",
    "shielding",
    "tracing",
)
