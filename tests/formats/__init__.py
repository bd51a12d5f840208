"""What users stored with a release opens whole, and what their programs read from it is still there.

The files in `5508772/` were written by that release, from generated footage. They are never edited or made again:
a new version of a format gets a new folder.
"""

from pathlib import Path

RELEASE = Path(__file__).with_name("5508772")
