"""The benchmark `live` for two focus cameras that stand side by side."""

from .bench_live import rows_of


def figures():
    return rows_of([(720, "beside"), (1080, "beside")])
