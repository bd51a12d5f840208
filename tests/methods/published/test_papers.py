import pytest

from benchmarks.papers import EXPERIMENTS, main

from .scenes import PUBLISHED


@pytest.mark.full
@pytest.mark.parametrize("method", PUBLISHED)
def test_the_papers_figures_are_reached(method):
    rows = list(EXPERIMENTS[method]())
    assert rows
    assert [row for row in rows if not row.met] == []


@pytest.mark.full
def test_the_table_shows_ours_beside_the_papers(monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["papers", "recursive"])
    main()
    assert "| `recursive` | temple | QMI | 0.9629 | 0.96" in capsys.readouterr().out
