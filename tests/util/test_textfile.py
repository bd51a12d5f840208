import pytest

from streamfuse import InputError
from streamfuse.util.textfile import read_rows, read_toml, spreadsheet_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_toml_however_it_is_saved(tmp_path, encoding, end):
    (tmp_path / "a.toml").write_bytes(f"name = 'café'{end}crf = 20{end}".encode(encoding))
    assert read_toml(tmp_path / "a.toml") == {"name": "café", "crf": 20}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"a = 1\nb = 'caf\xe9'", "Line 2 .* save the file as UTF-8"),
        (rb'a = "C:\Users\me"', "'single quotes'"),
        (b"a = " + b"[" * 5000, "too deeply|not valid TOML"),
    ],
)
def test_toml_that_cannot_be_read(tmp_path, content, message):
    (tmp_path / "a.toml").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_toml(tmp_path / "a.toml")


@pytest.mark.parametrize("text", ['a,b\n"x, y",1\n', "a;b\nx, y;1\n", "a\tb\nx, y\t1\n"])
def test_rows_with_any_delimiter(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    assert read_rows(tmp_path / "a.csv") == [(1, ["a", "b"]), (2, ["x, y", "1"])]


def test_formulas_become_text():
    assert [spreadsheet_text(cell) for cell in ("=1", " +1", "@a", "\t-1", "a=b")] == [
        "'=1",
        "' +1",
        "'@a",
        "'\t-1",
        "a=b",
    ]
