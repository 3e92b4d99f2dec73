"""The `epitwin` command. Each subcommand imports what it needs, so that help comes at once."""

import atexit
import gc
import io
import logging
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import typer

from experiments.cli import effects, fitting, forecasting, inspecting, reading, running, studies
from experiments.cli.options import spread
from experiments.cli.progress import listening
from ode import InputError

app = typer.Typer(
    help="Write an epidemic model once; run it as agents and as an ODE, and compare them.\n\n"
    "Start with: epitwin compare siir",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (
    running.compare,
    running.run,
    inspecting.models,
    inspecting.show,
    inspecting.analyse,
    running.sweep,
    running.contrast,
    effects.control,
    effects.explain,
    effects.rank,
    running.sensitivity,
    reading.data,
    fitting.fit,
    forecasting.forecast,
    forecasting.nowcast,
    studies.experiment,
    studies.dashboard,
    inspecting.import_model,
):
    # Without a short help of its own, the list of commands would cut each one's first line short.
    _summary = (_command.__doc__ or "").partition("\n")[0]
    app.command(_command.__name__.removesuffix("_model"), short_help=_summary)(spread(_command))


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"epitwin {version('epitwin')}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(False, "--version", callback=_print_version, help="Show the version."),
) -> None:
    pass


def main(arguments: Sequence[str] | None = None, script: ModuleType | None = None) -> None:
    """Run a command. Bad input ends it with status 2, and a failure of the machine with 3."""
    if arguments is None:  # the libraries' objects last to the end, and collections would scan them often
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    logging.getLogger("distributed.client").disabled = True  # it logs tracebacks of what we put in words
    said: set[str] = set()

    def say(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            typer.echo(f"warning: {message}", err=True)

    def tell(record: logging.LogRecord) -> None:
        if record.name == "epitwin" and (record.levelno > logging.INFO or record.getMessage() not in said):
            said.add(record.getMessage())
            typer.echo(record.getMessage(), err=True)

    with warnings.catch_warnings(), listening("epitwin", tell):
        warnings.showwarning = say
        warnings.filterwarnings("always", category=UserWarning)
        try:
            app(arguments, prog_name="epitwin", obj=script)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except Exception as error:
            line, notes = getattr(error, "users_line", None), getattr(error, "__notes__", ())
            if not (line or isinstance(error, InputError | OSError | MemoryError)):
                raise
            memory = "there is not enough memory. Free some, or use fewer people, places, rows or workers."
            cause = memory if isinstance(error, MemoryError) else line or str(error)
            gap = "\n" if "\n" in cause else " "
            typer.echo(gap.join([f"error: {cause}", *notes]), err=True)
            sys.exit(2 if line or isinstance(error, InputError) else 3)


def run_script(file: str) -> None:
    """Run the script that Python was started on, with the options of `epitwin experiment`.

    Args:
        file: The script's `__file__`, which names the experiment and its folder.
    """
    main(["experiment", Path(file).stem, *sys.argv[1:]], sys.modules["__main__"])
