import pytest

from streamfuse.errors import InputError
from streamfuse.net.tls import Tls
from streamfuse.pipeline.live.capture import capture
from tests.support.cameras import wait_until
from tests.support.live import PATTERN, running, sink_status, source_status
from tests.support.mediamtx import certificate, mediamtx
from tests.support.scripted_camera import ScriptedCamera

PROTOCOLS = pytest.mark.parametrize("protocol", ["rtsps", "rtmps", "https"])


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with ScriptedCamera() as camera, mediamtx(tmp_path_factory.mktemp("tls"), camera.url) as server:
        yield server


def address(server, protocol, path="camera"):
    return getattr(server, protocol).format(path)


@pytest.mark.full
@PROTOCOLS
def test_an_untrusted_certificate_is_used_with_a_warning(server, protocol, caplog):
    with running(address(server, protocol)) as (pipeline, collector):
        collector.more(3)
        (warning,) = wait_until(lambda: source_status(pipeline, 1)["warnings"], 30)
    assert "self-signed" in warning
    assert caplog.text.count("not trusted") == 1


@pytest.mark.full
@PROTOCOLS
@pytest.mark.parametrize("by_system", [False, True])
def test_a_trusted_certificate_is_taken(server, protocol, by_system, monkeypatch):
    if by_system:
        monkeypatch.setenv("SSL_CERT_FILE", str(server.certificate))
    option = "#verify" if by_system else f"#ca_file={server.certificate}"
    with running(address(server, protocol) + option) as (pipeline, collector):
        collector.more(3)
        assert source_status(pipeline, 1)["warnings"] == []


@pytest.mark.full
@PROTOCOLS
@pytest.mark.parametrize("option", ["#verify", "#ffmpeg.tls_verify=1", "#ca_file={other}"])
def test_a_check_that_was_asked_for_refuses_another_certificate_by_name(server, protocol, option, tmp_path):
    with pytest.raises(InputError, match=r"its certificate is not trusted \(self-signed"):
        capture([address(server, protocol) + option.format(other=certificate(tmp_path, "other"))], 0.1)


@pytest.mark.full
@pytest.mark.parametrize("protocol", ["rtsps", "rtmps"])
def test_outputs_treat_certificates_as_sources_do(server, protocol, caplog):
    options = "", f"#ca_file={server.certificate}", "#verify"
    outputs = [address(server, protocol, f"{protocol}{index}") + option for index, option in enumerate(options)]
    with running(PATTERN, output=outputs) as (pipeline, _):
        assert "its certificate is not trusted" in wait_until(lambda: sink_status(pipeline, 3)["error"], 60)
        for index in range(2):
            with running(address(server, "rtsps", f"{protocol}{index}") + "#verify=false") as (_, collector):
                collector.more(3)
        wait_until(lambda: "used all the same" in caplog.text, 30)
    assert caplog.text.count("used all the same") == 1


@pytest.mark.parametrize(
    ("verify", "options", "checks"),
    [
        (None, {}, "0"),
        (True, {}, "1"),
        (False, {}, "0"),
        (None, {"tls_verify": "1"}, "1"),
        (None, {"verify": "0"}, "0"),
    ],
)
def test_ffmpeg_s_default_never_decides(verify, options, checks):
    assert Tls("rtsps://127.0.0.1/a", verify, None, options).options["tls_verify"] == checks


@pytest.mark.parametrize(("name", "message"), [("none.pem", "Cannot read the ca_file"), ("a.txt", "no certificate")])
def test_a_wrong_ca_file_is_refused_at_once(tmp_path, name, message):
    (tmp_path / "a.txt").write_text("words")
    with pytest.raises(InputError, match=message):
        capture([f"rtsps://127.0.0.1/a#ca_file={tmp_path / name}"], 1)
