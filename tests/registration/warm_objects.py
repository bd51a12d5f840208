"""Registered thermal pairs as a camera beside the visible one would give them."""

import cv2
import numpy as np

from .rigs import pose


def warmest_object(infrared):
    """A mask of the compact region, away from the border, that holds the most heat above its surroundings."""
    smooth = cv2.GaussianBlur(infrared, (0, 0), 1.5)
    heat = cv2.morphologyEx(smooth, cv2.MORPH_TOPHAT, np.ones((51, 51), np.uint8)).astype(float)
    count, labels, boxes, _ = cv2.connectedComponentsWithStats(np.uint8(heat > 0.4 * np.percentile(heat, 99.9)))
    size = np.array(infrared.shape[::-1])
    compact = ((boxes[:, :2] > 25) & (boxes[:, :2] + boxes[:, 2:4] < size - 25) & (boxes[:, 2:4] < size / 2)).all(
        axis=1
    )
    return np.uint8(labels == np.argmax(np.bincount(labels.ravel(), heat.ravel() ** 3, count) * compact))


def with_figure(visible, infrared, seed):
    """The visible picture with a drawn figure before it, and a function that draws it warm, `shift` pixels off."""
    random = np.random.default_rng(seed)
    rows, columns = visible.shape
    x, y, size = int(columns * random.uniform(0.3, 0.7)), int(rows * random.uniform(0.4, 0.6)), rows // 20
    figure = np.zeros(visible.shape, np.uint8)
    cv2.ellipse(figure, (x, y), (size, 2 * size), 0, 0, 360, 255, -1, cv2.LINE_AA)
    cv2.circle(figure, (x, y - 5 * size // 2), 2 * size // 3, 255, -1, cv2.LINE_AA)
    for side in (-1, 1):
        cv2.line(figure, (x, y + size), (x + side * size, y + 4 * size), 255, 2 * size // 3, cv2.LINE_AA)
    cover = np.float32(figure) / 255
    coat = 40 if visible[figure > 0].mean() > 100 else 170

    def warm(shift):
        moved = cv2.GaussianBlur(np.roll(cover, shift, axis=1), (0, 0), 1)
        return np.uint8(infrared + moved * (235.0 - infrared) + 0.5)

    return np.uint8(visible + cover * (coat - np.float32(visible)) + 0.5), warm


def displaced(infrared, shift, cut):
    """The warmest object `shift` pixels off: `cut` out and pasted, or carried by a smooth bump in the geometry."""
    mask = warmest_object(infrared)
    move = np.column_stack([np.eye(2), shift])
    size = infrared.shape[::-1]
    if cut:
        mask = cv2.dilate(mask, np.ones((7, 7), np.uint8))
        behind = cv2.inpaint(infrared, mask, 5, cv2.INPAINT_TELEA)
        cover = cv2.GaussianBlur(cv2.warpAffine(np.float32(mask), move, size), (0, 0), 1)
        return np.uint8(
            cover * cv2.warpAffine(infrared, move, size, borderMode=cv2.BORDER_REFLECT) + (1 - cover) * behind + 0.5
        )
    wide = cv2.dilate(cv2.warpAffine(mask, move, size), np.ones((35, 35), np.uint8))
    bump = cv2.GaussianBlur(np.float32(wide), (0, 0), 9)
    places = np.dstack(np.indices(infrared.shape)[::-1]) - bump[..., None] * shift
    return cv2.remap(infrared, np.float32(places), None, cv2.INTER_CUBIC, None, cv2.BORDER_REFLECT)


def through_lens(infrared, matrix, barrel):
    """What a camera sees whose transform is `matrix` and whose lens has this distortion."""
    centre = (np.array(infrared.shape[::-1]) - 1) / 2
    offsets = np.dstack(np.indices(infrared.shape)[::-1]) - centre
    ideal = centre + offsets * (1 + barrel * (offsets**2).sum(-1, keepdims=True) / (centre**2).sum())
    places = cv2.perspectiveTransform(ideal, np.linalg.inv(matrix))
    return cv2.remap(infrared, np.float32(places), None, cv2.INTER_CUBIC, None, cv2.BORDER_REFLECT)


def beside(visible, infrared, seed, kind):
    """The visible picture, the registered infrared one, and that as a camera beside it would see it.

    That is under a homography and 5% barrel distortion, with a warm object 5 to 15 pixels off. By `kind`, the object
    is the scene's own, "cut" out or "carried" with its surroundings, or it is a "drawn" figure.
    """
    random = np.random.default_rng(seed)
    shift = random.integers(5, 16) * random.choice([-1, 1])
    turn, right, down = random.uniform(-1, 1, 3) * (1.5, 12, 8)
    matrix = pose(infrared.shape, turn, random.uniform(1.0, 1.06), right, down, random.uniform(-0.01, 0.01))
    if kind == "drawn":
        visible, warm = with_figure(visible, infrared, seed)
        return visible, warm(0), through_lens(warm(shift), matrix, 0.05)
    return visible, infrared, through_lens(displaced(infrared, np.array([shift, 0]), kind == "cut"), matrix, 0.05)
