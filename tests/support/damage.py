"""Masks of typical damage, and the fills that inpainting is measured against."""

import cv2
import numpy as np


def scratches(shape, seed=0):
    rng = np.random.default_rng(seed)
    mask = np.zeros(shape, np.uint8)
    for _ in range(5):
        points = rng.uniform(0.05, 0.95, (2, 2)) * shape[::-1]
        cv2.polylines(mask, [points.astype(np.int32)], False, 255, int(rng.integers(2, 5)))
    return mask


def text(shape, seed=0):
    mask = np.zeros(shape, np.uint8)
    for line, words in enumerate(("Camera 3 east", "2031-04-17 09:41")):
        cv2.putText(mask, words, (12 + 3 * seed, shape[0] * (line + 1) // 3), cv2.FONT_HERSHEY_SIMPLEX, 0.8, 255, 2)
    return np.where(mask > 0, np.uint8(255), np.uint8(0))


def blocks(shape, seed=0):
    rng = np.random.default_rng(seed)
    mask = np.zeros(shape, np.uint8)
    for row, column in rng.integers(8, np.subtract(shape, 28), (6, 2)):
        mask[row : row + 20, column : column + 20] = 255
    return mask


def hole_psnr(picture, truth, mask):
    return 10 * np.log10(255**2 / max(np.mean((picture[mask > 0].astype(float) - truth[mask > 0]) ** 2), 1e-10))


def best_single_patch(picture, mask, reach=32):
    """Criminisi's method: in his order, copy the one whole 9x9 patch within `reach` with the least squared error."""
    edge = reach + 4
    picture = np.pad(np.atleast_3d(picture), ((edge, edge), (edge, edge), (0, 0))).astype(np.float32)
    hole = np.pad(mask > 0, edge)
    known = np.pad(mask == 0, edge)
    whole = cv2.erode(known.view(np.uint8), np.ones((9, 9), np.uint8)) > 0
    confidence = known.astype(np.float32)
    cross = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
    priority = np.zeros(hole.shape, np.float32)

    def rank(box):
        there = known[box].view(np.uint8)
        grey = picture[box].mean(axis=2)
        sure = cv2.erode(there, cross)
        down, right = (cv2.Sobel(grey, cv2.CV_32F, *axes, ksize=1) * sure for axes in ((0, 1), (1, 0)))
        normal_down, normal_right = (cv2.Sobel(there, cv2.CV_32F, *axes) for axes in ((0, 1), (1, 0)))
        rows, columns = np.nonzero(hole[box] & (cv2.dilate(there, np.ones((3, 3), np.uint8)) > 0))
        offsets = np.mgrid[-2:3, -2:3].reshape(2, -1, 1)
        near = np.clip(rows + offsets[0], 0, len(grey) - 1), np.clip(columns + offsets[1], 0, grey.shape[1] - 1)
        normal = normal_down[rows, columns], normal_right[rows, columns]
        edges = np.abs(down[near] * normal[1] - right[near] * normal[0]).max(axis=0) / np.maximum(np.hypot(*normal), 1)
        ranks = np.zeros(grey.shape, np.float32)
        ranks[rows, columns] = cv2.blur(confidence[box], (9, 9))[rows, columns] * (edges / 510 + 0.002)
        priority[box][4:-4, 4:-4] = ranks[4:-4, 4:-4]

    def around(row, column, half):
        return np.s_[row - half : row + half + 1, column - half : column + half + 1]

    rank(np.s_[:, :])
    while priority.any():
        row, column = np.unravel_index(priority.argmax(), priority.shape)
        patch = around(row, column, 4)
        weights = known[patch].astype(np.float32)
        errors = cv2.matchTemplate(picture[around(row, column, edge)], picture[patch], cv2.TM_SQDIFF, mask=weights)
        errors[~whole[around(row, column, reach)]] = np.inf
        down, right = np.unravel_index(errors.argmin(), errors.shape)
        new = hole[patch].copy()
        picture[patch][new] = picture[around(row + down - reach, column + right - reach, 4)][new]
        confidence[patch][new] = confidence[patch].mean()
        known[patch][new] = True
        hole[patch] = False
        rank(around(row, column, 12))
    return picture[edge:-edge, edge:-edge].astype(np.uint8).squeeze()
