"""Serving the dashboard."""

import os
import socket
import warnings
import webbrowser
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import ode
from experiments.dashboard.choices import Choices, Offer, watchable
from experiments.dashboard.live import Live
from ode.errors import InputError, optional_module

SETTINGS: dict[str, Any] = {}
# Solara would otherwise report its use to a third party, and fetch files that its own package lacks.
_SOLARA = {
    "SOLARA_TELEMETRY_MIXPANEL_ENABLE": "false",
    "SOLARA_ASSETS_CDN": "offline:",
    "SOLARA_THEME_SHOW_BANNER": "false",
    "SOLARA_KERNEL_CULL_TIMEOUT": "10m",
}


def offers(name: str, first: Offer) -> dict[str, Offer]:
    """Return the user's scenario, followed by the built-in models, which run without the user's classes."""
    title = name if name in ode.models() else Path(name).name
    note = f"It runs without your agent classes, which apply only to {title}." if first.agents else ""
    others = {other: watchable(ode.load(other)) for other in ode.models() if other != title}
    return {title: first} | {key: replace(x, note=f"{x.note} {note}".strip()) for key, x in others.items()}


def _try_a_day(offer: Offer, seed: int, step: float | None) -> None:
    """Raise whatever would stop the first run at once. This also compiles the kernels."""
    live = Live(Choices("").scenario(offer), seed, step, offer.agents)
    live.step()
    if live.stopped_by:
        raise live.stopped_by


def serve(
    models: dict[str, Offer],
    seed: int,
    step: float | None,
    address: tuple[str, int],
    browser: bool,
    say: Callable[[str], None],
) -> None:
    """Serve the page until Ctrl-C."""
    for key, value in _SOLARA.items():
        os.environ.setdefault(key, value)
    warnings.filterwarnings("ignore", "Cookies with samesite")  # Solara's, and nothing that a user can mend
    os.environ["SOLARA_APP"] = "experiments.dashboard.page"
    optional_module("solara", "dashboard")
    uvicorn = optional_module("uvicorn", "dashboard")
    _try_a_day(next(iter(models.values())), seed, step)
    SETTINGS.update(offers=models, seed=seed, step=step)
    host, port = address
    try:
        listener = socket.create_server(address, family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise InputError(
            f"cannot listen on {host}, port {port} ({error.strerror}). Try another --port or --host."
        ) from None
    with listener:
        link = f"http://{f'[{host}]' if ':' in host else host}:{port}"
        server = uvicorn.Server(uvicorn.Config("solara.server.starlette:app", log_level="warning"))
        say(f"The dashboard is at {link}. Ctrl-C stops it.")
        if browser:
            webbrowser.open(link)
        server.run([listener])
