"""Fusion scale by scale: of two planes by their detail (`pair`), and of any number by their exposure (`exposure`).

With D a source less the first, w its weight and F the result less the first, a level is F = sum(up(w') * D) + up(R'),
where primes mark the level above and the rest is R = F - sum(w * D). That is a Laplacian blend (Burt and Adelson,
1983) whose weights are as coarse as the level above, so no band is ever stored and pixels are read only twice.
"""
