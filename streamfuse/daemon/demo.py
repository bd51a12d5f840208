"""`streamfuse demo --live`: the real daemon, with generated footage in place of cameras."""

import json
import sys
from pathlib import Path

from ..settings.daemon import DEFAULT_LISTEN, VERSION, HttpSettings
from .service import run_daemon


def run_live_demo(folder: Path, listen: str = DEFAULT_LISTEN) -> None:
    """Write footage and `live.toml` into `folder`, and play them in a loop until Ctrl-C."""
    from ..demo.footage import write_footage

    HttpSettings.checked({"listen": listen})
    folder.mkdir(parents=True, exist_ok=True)
    lines = [f"version = {VERSION}", "", "[http]", f"listen = {_quoted(listen)}"]
    for mode, paths in write_footage(folder).items():
        sources = [f"{{ url = {_quoted(path.relative_to(folder).as_posix())}, loop = true }}" for path in paths]
        lines += ["", f"[pipelines.{mode}]", f'mode = "{mode}"', f"sources = [{', '.join(sources)}]", "threads = 1"]
    config = folder / "live.toml"
    config.write_text("\n".join(lines) + "\n", encoding="utf-8")
    run_daemon(config, lambda url: print(f"Open {url} in a browser. Ctrl-C stops the demo.", file=sys.stderr))


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
