"""The command line. Only `typer` is imported before a command runs, so that `--help` is instant."""

import io
import os
import pkgutil
import sys
from importlib import import_module
from typing import Annotated

import typer

from ..errors import InputError, StreamfuseError, reason
from . import commands
from .terminal import complain, show_log

_INTERRUPTED = 130


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"streamfuse {version('streamfuse')}")
        raise typer.Exit


def _start(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    show_log()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a file's name may hold what the locale lacks


def _application(arguments: list[str]) -> typer.Typer:
    app = typer.Typer(
        help="Several cameras look at one scene; streamfuse makes one better video of them.",
        rich_markup_mode=None,  # plain help: it is quicker, and takes no [text] for markup
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
    )
    app.callback()(_start)
    names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    for name in arguments[:1] if arguments[0] in names else names:
        app.command(name)(import_module(f"{commands.__name__}.{name}").command)
    return app


def main() -> None:
    """Exit with 0 when done, 1 after a failure while running, and 2 for wrong input or usage."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our matrices are tiny, and its idle threads spin
    arguments = sys.argv[1:] or ["--help"]
    try:
        code = _application(arguments)(arguments, prog_name="streamfuse", standalone_mode=False)
    except StreamfuseError as error:
        complain(str(error))
        code = 2 if isinstance(error, InputError) else 1
    except (KeyboardInterrupt, typer.Abort):
        code = _INTERRUPTED
    except Exception as error:
        # Wrong usage comes through here too, as it may quote a URL with a password.
        usage = getattr(error, "format_message", None)
        complain(usage() if usage else f"{type(error).__name__}: {reason(error)}.")
        code = 2 if usage else 1
    sys.exit(code or (0 if sys.argv[1:] else 2))
