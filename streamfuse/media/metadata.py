"""What a still carries beside its pixels."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Metadata:
    icc_profile: bytes = b""
    exif: bytes = b""
    """Without an orientation, since frames are upright."""

    def profile_for(self, model: str) -> bytes:
        """The colour profile, if it describes pixels of that model ("grey" or "rgb")."""
        return self.icc_profile if self.icc_profile[16:20] == (b"GRAY" if model == "grey" else b"RGB ") else b""
