import pytest

from streamfuse.daemon.config import expand
from streamfuse.net import redact as module
from streamfuse.net.redact import declare_public, redact, remember, remember_url


@pytest.fixture(autouse=True)
def no_secrets(monkeypatch):
    monkeypatch.setattr(module, "_known", frozenset())
    monkeypatch.setattr(module, "_public", frozenset())


@pytest.mark.parametrize("text", ["[wrongpw] Started.", "wrong_pw.mp4", "all-wrong", "awrongly"])
def test_a_short_password_is_not_cut_out_of_a_longer_word(text):
    remember_url("rtsp://admin:wrong@camera/main")
    assert redact(text) == text


@pytest.mark.parametrize(
    "text", ["wrong", "tried 'wrong'.", "admin:wrong@camera", "admin%3Awrong%40camera", r"a\nwrong"]
)
def test_a_short_password_is_hidden_as_a_word(text):
    remember("wrong")
    assert redact(text) == text.replace("wrong", "***")


@pytest.mark.parametrize("secret", ["longEnoughToBeAKey", "Zq#1"])
def test_what_cannot_be_guessed_from_a_word_is_hidden_inside_one_too(secret):
    remember(secret)
    assert redact(f"a{secret}b") == "a***b"


def test_a_password_that_is_also_a_path_or_a_name_leaves_no_hole_there():
    remember_url("rtsp://admin:stream@camera/stream")
    remember("yard")
    declare_public("yard")
    assert redact("[yard] rtsp://admin:stream@camera/stream") == "[yard] rtsp://***@camera/stream"


def test_a_variable_stays_hidden_inside_a_word(monkeypatch):
    monkeypatch.setenv("KEY", "Zq7x")
    monkeypatch.setenv("SITE", "home")
    assert redact(expand("rtsp://camera/live_${KEY}-1 ${SITE}${KEY} ${KEY}${SITE}")) == "rtsp://camera/*** *** ***"
