"""One live pipeline in one process: cameras in, fused frames out."""

from .pipeline import LivePipeline
from .startup import check_live

__all__ = ["LivePipeline", "check_live"]
