"""Variational fusion with concurrent denoising: Ludusan (2011), section 5.3 and algorithm 5.1."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from streamfuse_kernels.published import diffusion, planes

from ...context import Context
from ...frame import Frame
from ...settings import model
from .workspace import Noise, NoiseLevel, Planes, Published, Window, box, gaussian


class _Setting(NamedTuple):
    iterations: float
    alpha: float
    beta: float
    window: float
    k_along: float
    k_across: float
    edge_sigma: float
    presmooth: float


_SETTINGS = {  # tables 5.4 to 5.6, by the noise that they are for
    0: _Setting(6, 0.1, 1.2, 3, 2, 0.4, 5, 0),
    13: _Setting(16, 1.7, 0.4, 5, 10, 5, 5, 0),
    30: _Setting(20, 1, 1.2, 5, 10, 5, 7, 1),
}
_STEP = 0.1
_SOURCES = 2  # equation 5.33 adds the diffusion once for each source, which diverges for many; the tables are for two


class Variational(Published):
    use = "Noisy sources of any kind: fuses and denoises at once, by anisotropic diffusion."
    source = "Ludusan 2011, section 5.3"

    class Parameters(model.Parameters):
        noise: Noise = Field("auto", description="The noise's sigma in 8-bit levels. It sets the others' defaults.")
        iterations: int | None = Field(None, ge=1, le=1000, description="Time steps of 0.1.")
        alpha: float | None = Field(None, ge=0, le=2.5, description="Strength of the denoising.")
        beta: float | None = Field(None, ge=0, le=10, description="Strength of the pull towards sharper sources.")
        window: Window | None = Field(None, description="Odd side of the window that finds the orientation.")
        k_along: float | None = Field(None, ge=0.1, le=255, description="The step that stops diffusion along edges.")
        k_across: float | None = Field(None, ge=0.1, le=255, description="The step that stops diffusion across them.")
        edge_sigma: float | None = Field(None, ge=0.5, le=30, description="Smoothing of the edge maps, in pixels.")
        presmooth: float | None = Field(None, ge=0, le=5, description="Smoothing of the sources first, in pixels.")

    def __init__(self, parameters: Any, context: Context) -> None:
        super().__init__(parameters, context)
        self._noise = NoiseLevel(self.workspace, parameters.noise)

    def fuse(self, frames: Sequence[Frame]) -> Frame:
        workspace = self.workspace
        sources = [workspace.load(frame, source) for source, frame in enumerate(frames)]
        setting = self._setting(self._noise.of([offered[0] for offered in sources], frames[0].colour))
        edge_maps = []
        for source, offered in enumerate(sources):
            for plane in offered if setting.presmooth else ():
                np.copyto(plane, workspace.smooth("smooth", plane, gaussian(setting.presmooth)))
            edges = self._diffusion(offered[0], 0, setting)[1]
            edge_maps.append(workspace.smooth(("edges", source), edges, gaussian(setting.edge_sigma)))
            self._winners = workspace.select_best("edges", edge_maps[-1], source)
            share = workspace.buffer("pull", edges.shape)
            share.fill(1 / (source + 1))
            fused = workspace.accumulate("fused", offered, source, share)
        for _ in range(round(setting.iterations)):
            self._advance(fused, sources, edge_maps, setting)
        return workspace.store(fused, frames[0])

    def _setting(self, noise: float) -> _Setting:
        """The paper's settings, interpolated to this noise, under those that the user gave."""
        columns = zip(*_SETTINGS.values(), strict=True)
        tabled = _Setting(*(float(np.interp(noise, list(_SETTINGS), column)) for column in columns))
        return tabled._replace(**self.parameters.model_dump(exclude={"noise"}, exclude_none=True))

    def _diffusion(self, plane: np.ndarray, index: int, setting: _Setting) -> tuple[np.ndarray, np.ndarray]:
        """The change that diffusion makes in one step, and the gradient across edges."""
        workspace = self.workspace
        taps = box(int(setting.window // 2) * 2 + 1)
        change, edges = (
            workspace.buffer(("change", index), plane.shape),
            workspace.buffer(("gradient", index), plane.shape),
        )
        workspace.run(diffusion.gradient_products, plane, change, edges)
        cosine, sine = workspace.smooth("cosine", change, taps), workspace.smooth("sine", edges, taps)
        workspace.run(diffusion.orient, cosine, sine)
        rate = _STEP * _SOURCES * setting.alpha
        workspace.run(diffusion.diffuse, plane, cosine, sine, setting.k_along, setting.k_across, rate, change, edges)
        return change, edges

    def _advance(self, fused: Planes, sources: list[Planes], edge_maps: list[np.ndarray], setting: _Setting) -> None:
        """One step of equation 5.33, as a weighted mean: pulls that add up to over 1 are scaled down to it."""
        workspace = self.workspace
        rate = _STEP * setting.beta
        changes, edges = zip(*(self._diffusion(plane, n, setting) for n, plane in enumerate(fused)), strict=True)
        held = workspace.smooth("smooth", edges[0], gaussian(setting.edge_sigma))
        pull, kept = workspace.buffer("pull", held.shape), workspace.buffer("kept", held.shape)
        kept.fill(1)
        for edge_map in edge_maps:
            kept -= workspace.run(diffusion.pull, edge_map, held, rate, pull)
        np.maximum(kept, 0, out=kept)
        for offered, edge_map in zip(sources, edge_maps, strict=True):
            workspace.run(planes.running_share, workspace.run(diffusion.pull, edge_map, held, rate, pull), kept)
            workspace.mix(offered, pull, fused)
        for plane, change in zip(fused, changes, strict=True):
            plane += change
