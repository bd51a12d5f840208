"""The fusion methods."""

from typing import TYPE_CHECKING

from ..util.registry import Registry

if TYPE_CHECKING:
    from .base import Method

METHODS: "Registry[type[Method]]" = Registry(
    "method",
    {
        "focus": "streamfuse.methods.focus:Focus",
        "thermal": "streamfuse.methods.thermal:Thermal",
        "exposure": "streamfuse.methods.exposure:Exposure",
        "medical": "streamfuse.methods.pyramid:Medical",
        "sweep": "streamfuse.methods.sweep:Sweep",
        "recursive": "streamfuse.methods.published.recursive:Recursive",
        "segment-graph": "streamfuse.methods.published.segment_graph:SegmentGraph",
        "sparse": "streamfuse.methods.published.sparse:Sparse",
        "variability": "streamfuse.methods.published.variability:Variability",
        "evidence": "streamfuse.methods.published.variability:Evidence",
        "pyramid-wavelet": "streamfuse.methods.published.variability:PyramidWavelet",
        "pyramid-variability": "streamfuse.methods.published.variability:PyramidVariability",
        "variational": "streamfuse.methods.published.variational:Variational",
        "msvd": "streamfuse.methods.published.msvd:Msvd",
        "average": "streamfuse.methods.published.average:Average",
    },
    group="streamfuse.methods",
)
