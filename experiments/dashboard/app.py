"""What Solara loads. `server.serve` has filled in the settings by then."""

import solara

from experiments.dashboard.page import Dashboard
from experiments.dashboard.server import SETTINGS


@solara.component
def Page() -> None:
    """One tab's page."""
    Dashboard(**SETTINGS)
