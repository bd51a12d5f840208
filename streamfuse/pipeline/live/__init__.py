"""One live pipeline in one process: cameras in, fused frames out."""

from .parts import check_live
from .pipeline import LivePipeline

__all__ = ["LivePipeline", "check_live"]
