"""The fusion methods."""

from typing import TYPE_CHECKING

from ..table import Table

if TYPE_CHECKING:
    from .base import Method

METHODS: "Table[type[Method]]" = Table(
    "method",
    {
        "focus": "streamfuse.methods.focus:Focus",
        "thermal": "streamfuse.methods.thermal:Thermal",
        "exposure": "streamfuse.methods.exposure:Exposure",
        "medical": "streamfuse.methods.medical:Medical",
        "sweep": "streamfuse.methods.sweep:Sweep",
        "recursive": "streamfuse.methods.recursive:Recursive",
        "segment-graph": "streamfuse.methods.segment_graph:SegmentGraph",
        "sparse": "streamfuse.methods.sparse:Sparse",
        "variability": "streamfuse.methods.variability:Variability",
        "evidence": "streamfuse.methods.evidence:Evidence",
        "pyramid-wavelet": "streamfuse.methods.pyramid_wavelet:PyramidWavelet",
        "pyramid-variability": "streamfuse.methods.pyramid_variability:PyramidVariability",
        "variational": "streamfuse.methods.variational:Variational",
        "msvd": "streamfuse.methods.msvd:Msvd",
        "average": "streamfuse.methods.average:Average",
    },
    group="streamfuse.methods",
)
