"""`streamfuse keys`."""

from typing import Annotated

import typer


def command(
    names: Annotated[list[str], typer.Argument(metavar="NAME...", help="One for each machine, such as: node daemon.")],
) -> None:
    """Make the CURVE keys that ZeroMQ needs between machines."""
    from ...net.endpoint import make_keys
    from ..terminal import say

    for name in names:
        public, secret = make_keys(name)
        say(f"Wrote {secret} (keep it on its machine, as 'key') and {public} (give it to the other end, as 'trust').")
