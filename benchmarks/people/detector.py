"""The person detector of the reference data's `tools/people.py` (DETR), and its detections in the sources."""

from functools import cache
from pathlib import Path

import cv2
import numpy as np
import torch
from torch.nn import functional

from tests.support import data, tool

people = tool("people")
_CACHE = Path(__file__).parents[2] / ".people_cache"
_SHORTER_SIDE = 512


def names(folder):
    return [f"{folder}/{pair.name}" for pair in sorted(data(folder).iterdir())]


@cache
def sources(name):
    """The visible picture in RGB, and the infrared one in grey."""
    visible, infrared = (str(next(data(name).glob(f"{source}.*"))) for source in ("visible", "infrared"))
    return cv2.cvtColor(cv2.imread(visible), cv2.COLOR_BGR2RGB), cv2.imread(infrared, cv2.IMREAD_GRAYSCALE)


def source_detections(name):
    """Of the visible and the infrared picture. They are kept on disk, because each takes a second or two."""
    path = _CACHE / f"{name}.npy"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path, [people.detect(picture) for picture in sources(name)])
    return np.load(path)


def people_in(name):
    """The boxes of those whom either source shows. They are model-labelled."""
    return people.shown(*source_detections(name))


def scaled_size(picture):
    """The columns and rows at which the detector sees a picture."""
    scale = _SHORTER_SIDE / min(picture.shape[:2])
    return round(picture.shape[1] * scale), round(picture.shape[0] * scale)


def detect_with_gradient(rgb):
    """Like `people.detect`, for a scaled float tensor of three planes, but not in inference mode."""
    mean, deviation = torch.tensor([[0.485, 0.456, 0.406], [0.229, 0.224, 0.225]])[..., None, None]
    features = people._backbone(((rgb / 255 - mean) / deviation)[None].contiguous(memory_format=torch.channels_last))
    memory = features.flatten(1).T
    positions = people._positions(*features.shape[1:])
    for layer in range(6):
        name = f"encoder.layers.{layer}."
        keys = memory + positions
        memory = people._feed(people._attend(memory, name + "self_attn", keys, keys, memory), name)
    queries = people._weights()["query_position_embeddings.weight"]
    state = torch.zeros_like(queries)
    for layer in range(6):
        name = f"decoder.layers.{layer}."
        state = people._attend(state, name + "self_attn", state + queries, state + queries, state)
        state = people._attend(state, name + "encoder_attn", state + queries, memory + positions, memory)
        state = people._feed(state, name)
    box = state = functional.layer_norm(state, (256,), *people._pair("decoder.layernorm"))
    for layer in range(3):
        box = functional.linear(box.relu() if layer else box, *people._pair(f"bbox_predictor.layers.{layer}"))
    centre, size = box.sigmoid().split(2, -1)
    classes = functional.linear(state, *people._pair("class_labels_classifier")).softmax(-1)
    return torch.cat((centre - size / 2, centre + size / 2, classes[:, people.PERSON, None]), -1)


def confidence(box, detections):
    """Of the surest detection that meets the box, or else of the nearest."""
    plain = detections.detach().numpy()
    overlap = people._overlap(box, plain)
    best = np.argmax(plain[:, 4] * (overlap > 0.4) + 1e-3 * overlap)
    return detections[best, 4] * float(overlap[best] > 0.25)
