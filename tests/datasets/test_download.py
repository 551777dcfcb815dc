"""download=True, against a server on this machine."""

import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from mqdi.datasets import _financial, _liver, load_financial_indices

FILES = [f"{name}.rda" for name in _financial.FUSION_LEARN.sha256]


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requested.append(self.path[1:])
        content = (self.server.folder / self.path[1:]).read_bytes()
        fault = self.server.fault
        self.send_response(404 if fault == "absent" else 200)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write({"cut off": content[:1000], "wrong": content[::-1]}.get(fault, content))

    def log_message(self, *_):
        pass


@pytest.fixture
def server(data_dir, tmp_path, monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.folder, server.requested, server.fault = data_dir / "FusionLearn", [], None
        local = _financial.FUSION_LEARN._replace(url=f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setattr(_financial, "FUSION_LEARN", local)
        monkeypatch.setenv("MQDI_CACHE", str(tmp_path))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("MQDI_DATA")
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def test_files_are_fetched_only_when_asked_and_only_once(server, tmp_path):
    with pytest.raises(FileNotFoundError, match="download=True"):
        load_financial_indices(source="file")
    with pytest.raises(ValueError, match="download must be True or False"):
        load_financial_indices(source="file", download="no")
    assert server.requested == []
    for download in (True, True, False):
        study = load_financial_indices(source="file", download=download)
        assert (study.X.shape, study.source) == ((232, 46), str(tmp_path / "FusionLearn"))
    assert server.requested == FILES


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("cut off", "Could not download|not the expected file"),
        ("wrong", "not the expected file.*SHA256"),
        ("absent", "Could not download.*404"),
    ],
)
def test_a_bad_download_does_not_stay_in_the_cache(server, tmp_path, fault, message):
    server.fault = fault
    with pytest.raises(OSError, match=message):
        load_financial_indices(source="file", download=True)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]
    server.fault = None
    assert len(load_financial_indices(source="file", download=True).y) == 232


def test_a_spoiled_cache_is_not_read_and_is_mended(server, tmp_path):
    load_financial_indices(source="file", download=True)
    (tmp_path / "FusionLearn" / FILES[0]).write_bytes((server.folder / FILES[1]).read_bytes())
    with pytest.raises(FileNotFoundError, match="no complete copy"):
        load_financial_indices(source="file")
    load_financial_indices(source="file", download=True)
    assert server.requested == [*FILES, FILES[0]]


def test_the_liver_files_hash_is_that_of_the_pinned_release(data_dir):
    copies = data_dir.glob("mixOmics*/liver.toxicity.rda")
    hashes = [hashlib.sha256(copy.read_bytes()).hexdigest() for copy in copies]
    assert _liver.MIX_OMICS.sha256["liver.toxicity"] in hashes
