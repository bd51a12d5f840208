"""Install a plug-in for the processes that a test starts."""

import os


def install_stage(folder, name, source):
    """Lay out, as pip would, a package whose class `Plugin` is the stage `name`. Gives the variables that find it."""
    (folder / f"{name}_stage.py").write_text(source)
    (about := folder / f"{name}_stage-1.dist-info").mkdir()
    (about / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}_stage\nVersion: 1\n")
    (about / "entry_points.txt").write_text(f"[streamfuse.stages]\n{name} = {name}_stage:Plugin\n")
    return {"PYTHONPATH": os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))}
