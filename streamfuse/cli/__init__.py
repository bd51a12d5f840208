"""The command line. Only `typer` is imported before a command runs, so that `--help` is instant."""

import pkgutil
import sys
from importlib import import_module

import typer

from ..errors import InputError, StreamfuseError, reason
from . import commands
from .messages import complain, show_log

_INTERRUPTED = 130


def _application() -> typer.Typer:
    app = typer.Typer(
        help="Several cameras look at one scene; streamfuse makes one better video of them.",
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(show_log)
    for module in pkgutil.iter_modules(commands.__path__):
        app.command(module.name)(import_module(f"{commands.__name__}.{module.name}").command)
    return app


def main() -> None:
    """Exit with 0 when done, 1 after a failure while running, and 2 for wrong input or usage."""
    try:
        _application()(prog_name="streamfuse")
    except StreamfuseError as error:
        complain(str(error))
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
    except Exception as error:
        complain(f"{type(error).__name__}: {reason(error)}.")
        sys.exit(1)
