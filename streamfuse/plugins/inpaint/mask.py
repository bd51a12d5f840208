"""Masks: reading them, and cutting them into parts that can be filled one by one."""

import logging

import numpy as np

from ...errors import InputError
from ...frame import GREY, Colour, Shape
from ...media.convert import convert
from ...sources import read_still

log = logging.getLogger(__name__)

Box = tuple[slice, slice]
_CELL = 4  # boxes start at multiples of any chroma subsampling


def read_mask(path: str) -> np.ndarray:
    """True where the picture is nearer to white than to black."""
    try:
        frame = read_still(path)
    except InputError as error:
        raise InputError(f"The mask is unusable. {error}") from error
    grey = convert(frame, GREY).planes[0]
    mask = grey >= 128
    if mask.all():
        raise InputError(f"The mask {path} is full: all of it is white, which leaves nothing to fill it from.")
    if grey.any() and not mask.any():
        log.warning("The mask %s has nothing white in it, so nothing is filled.", path)
    return mask


def check_shape(mask: np.ndarray, path: str, shape: Shape, owner: str) -> None:
    if mask.shape != shape:
        sizes = f"it is {mask.shape[1]}x{mask.shape[0]}, and {owner} is {shape[1]}x{shape[0]}"
        raise InputError(f"The mask {path} has another shape: {sizes}.")


def plane_masks(mask: np.ndarray, colour: Colour) -> list[np.ndarray]:
    """The mask for each plane. A chroma sample is masked if any of its pixels is."""
    down, across = colour.subsampling
    padded = np.pad(mask, ((0, -mask.shape[0] % down), (0, -mask.shape[1] % across)))
    chroma = np.logical_or.reduce([padded[row::down, column::across] for row, column in np.ndindex(down, across)])
    return [mask] if colour.model == "grey" else [mask, chroma, chroma]


def plane_boxes(box: Box, colour: Colour) -> list[Box]:
    rows, columns = (
        slice(part.start // by, -(-part.stop // by)) for part, by in zip(box, colour.subsampling, strict=True)
    )
    return [box] if colour.model == "grey" else [box, (rows, columns), (rows, columns)]


def separate_boxes(mask: np.ndarray, margin: int) -> list[Box]:
    """Boxes that hold all of the mask between them, each with `margin` pixels around its part. No two overlap."""
    waiting = [(slice(0, mask.shape[0]), slice(0, mask.shape[1]))]
    boxes = []
    while waiting:
        rows, columns = box = waiting.pop()
        down, across = _spans(mask[box].max(axis=1), rows, margin), _spans(mask[box].max(axis=0), columns, margin)
        if len(down) > 1:
            waiting += [(span, columns) for span in down]
        elif len(across) > 1:
            waiting += [(rows, span) for span in across]
        elif down:
            boxes.append((down[0], across[0]))
    return boxes


def _spans(marked: np.ndarray, within: slice, margin: int) -> list[slice]:
    places = np.flatnonzero(marked) + within.start
    if not places.size:
        return []
    groups = np.split(places, np.flatnonzero(np.diff(places) > 2 * (margin + _CELL)) + 1)
    ends = [
        ((int(group[0]) - margin) // _CELL * _CELL, -(-(int(group[-1]) + 1 + margin) // _CELL) * _CELL)
        for group in groups
    ]
    return [slice(max(start, within.start), min(stop, within.stop)) for start, stop in ends]
