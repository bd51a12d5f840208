"""The `align` setting."""

import subprocess
import sys
from pathlib import Path

from streamfuse.registration import ALIGNERS
from streamfuse.settings.align import KINDS, Alignment
from streamfuse.settings.fusion import FusionSettings


def test_every_word_has_a_class_and_any_other_text_is_a_rig_file():
    assert set(ALIGNERS.names()) == {*KINDS, "rig"}
    assert [Alignment.parse(word).rig_file for word in KINDS] == [None] * len(KINDS)
    assert Alignment.parse("rig") == Alignment("rig", "rig")


def test_the_setting_stays_text():
    settings = FusionSettings.checked({"align": Path("my/rig.json")})
    assert settings.alignment.rig_file == settings.model_dump()["align"] == "my/rig.json"
    assert "alignment" not in settings.model_dump()
    assert settings.model_copy(update={"align": "off"}).alignment.off


def test_settings_and_rig_files_load_no_kernels():
    code = "import sys, streamfuse.settings.job, streamfuse.registration.rig; sys.exit('numba' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
