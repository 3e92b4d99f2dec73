"""What the experiment scripts share: sizes, findings and their verdicts, and the report."""

THEMES = {
    "The published models": ("siir", "vaccination", "sirv", "sirdvs"),
    "Chance and the ODE": ("convergence", "fade_out"),
    "Places and people that differ": ("hot_spots", "risk_groups", "heterogeneity", "households", "behaviour"),
    "Real data": ("japan", "us", "countries", "school_flu", "forecasts"),
    "Policies": ("optimal_vaccination", "shielding", "tracing"),
}
GENERAL = ("hot_spots", "risk_groups", "heterogeneity")  # those with a `SCENARIO`, which users can replace
EXPERIMENTS = tuple(name for names in THEMES.values() for name in names)
