import numpy as np

from streamfuse_kernels.published import diffusion

from .cases import any_case, close, run, shifted


@any_case()
def test_orientation_is_the_main_axis_of_the_gradient(case):
    plane, cosine, sine = case.plane(), case.blank(), case.blank()
    across, down = shifted(plane, 0, 1) - shifted(plane, 0, -1), shifted(plane, 1, 0) - shifted(plane, -1, 0)
    run(diffusion.gradient_products, plane, cosine, sine)
    close([cosine, sine], [across**2 - down**2, 2 * across * down], 0.05)
    run(diffusion.orient, cosine, sine)
    close(np.hypot(cosine, sine), 1)
    close(abs(cosine * across + sine * down), np.hypot(across, down), 0.01)


def rise(plane, across, down):
    """The step to a point between the pixels, by Lagrange's polynomials through the 3x3 neighbours."""
    rows, columns = ({-1: at * (at - 1) / 2, 0: 1 - at * at, 1: at * (at + 1) / 2} for at in (down, across))
    return sum(rows[r] * columns[c] * shifted(plane, r, c) for r in rows for c in columns) - plane


@any_case()
def test_diffusion_along_and_across(case):
    plane = case.plane(40)
    angle = case.plane(np.pi)
    change = case.blank()
    c, s = np.cos(angle), np.sin(angle)
    edges = run(diffusion.diffuse, plane, c, s, 10.0, 5.0, 0.3, change, case.blank())
    steps = (rise(plane, c, s), 5), (rise(plane, -c, -s), 5), (rise(plane, -s, c), 10), (rise(plane, s, -c), 10)
    close(change, 0.3 * sum(step / (1 + (step / limit) ** 2) for step, limit in steps))
    close(edges, abs(steps[0][0] - steps[1][0]) / 2)


@any_case()
def test_only_stronger_edges_pull(case):
    offered, held = case.plane(), case.plane()
    close(run(diffusion.pull, offered, held, 0.1, case.blank()), 0.1 * np.maximum(offered - held, 0))
