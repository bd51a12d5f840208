from streamfuse.media.convert import from_array
from streamfuse.metrics.registry import METRICS, Sample, measure


def sample(fused, sources, reference=None):
    truth = None if reference is None else from_array(reference)
    return Sample(from_array(fused), [from_array(source) for source in sources], truth)


def scores(fused, sources, reference=None, names=METRICS):
    return measure(names, sample(fused, sources, reference))
