"""`streamfuse methods`."""

from typing import Annotated

import typer


def command(name: Annotated[str | None, typer.Argument(help="Show only this method.")] = None) -> None:
    """List the fusion methods: their use, source, parameters, and whether they keep up with live input."""
    from ...errors import InputError
    from ...methods import METHODS
    from ...settings.model import describe

    for each in [name] if name else METHODS.names():
        try:
            kind = METHODS.load(each)
        except InputError as error:
            if name:
                raise
            print(f"{each}\n  {error}\n")
            continue
        typer.echo(
            f"{typer.style(each, bold=True)} ({'fit for live input' if kind.live else 'too slow for live input'})"
        )
        print(f"  {kind.use}")
        if kind.source:
            print(f"  Source: {kind.source}")
        for setting in describe(kind.Parameters):
            allowed = f" ({setting.allowed})" if setting.allowed else ""
            print(f"  --set {setting.name}={setting.default}{allowed}: {setting.description}")
        print()
