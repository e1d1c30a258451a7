import hashlib
import json
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import unquote

import pytest

from pipelines.datasets.download import catalogue, transfer
from pipelines.datasets.download.catalogue import offer
from pipelines.errors import InputError, StudyError
from pipelines.ownership import draft_beside
from study.commands.data import download as command
from study.workflows.download import download
from tests.datasets.layouts import load, write_three_layouts


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server, name = self.server, unquote(self.path[1:])
        start = int(self.headers.get("Range", "bytes=0-")[6:-1]) if server.honours_ranges else 0
        server.requests.append((name, start))
        content = server.files.get(name)
        if content is None or start >= len(content):
            self.send_error(404 if content is None else 416)
            return
        self.send_response(206 if start else 200)
        self.send_header("Content-Length", str(len(content) - start))
        self.end_headers()
        self.wfile.write(content[start:][: server.breaks_after if name.endswith(".edf") else None])

    def log_message(self, *arguments):
        pass


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(transfer, "RETRY_SECONDS", ())
    root = write_three_layouts(tmp_path / "source", subjects=2)["chbmit"].data
    files = {path.relative_to(root).as_posix(): path.read_bytes() for path in root.glob("*/*")}
    files["chb02/chb02_16+.edf"] = files["chb02/chb02_02.edf"]
    sums = "".join(f"{hashlib.sha256(content).hexdigest()} {name}\n" for name, content in files.items())
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files = files | {"SHA256SUMS.txt": sums.encode()}
        server.requests, server.breaks_after, server.honours_ranges = [], None, True
        server.address = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_chosen_subjects_are_fetched_once_and_a_missing_file_again(mirror, tmp_path):
    out = tmp_path / "out"
    assert download("chbmit", out=out, subjects="chb02", mirror=mirror.address)["fetched"] == 4
    assert load(out).subjects == ["chb02"]
    (out / "chb02/chb02_01.edf").unlink()
    again = download("chbmit", out=out, subjects="chb02", mirror=mirror.address)
    assert (again["fetched"], again["kept"]) == (1, 3)


@pytest.mark.parametrize("honours_ranges", [True, False])
def test_a_broken_download_continues(mirror, tmp_path, honours_ranges):
    mirror.breaks_after, mirror.honours_ranges = 1000, honours_ranges
    with pytest.raises(StudyError, match="broke off"):
        download("chbmit", out=tmp_path / "out", mirror=mirror.address)
    assert not list(tmp_path.glob("out/*/*.edf"))
    mirror.breaks_after, mirror.requests = None, []
    download("chbmit", out=tmp_path / "out", mirror=mirror.address)
    assert mirror.requests[1] == ("chb01/chb01_01.edf", 1000 * honours_ranges)
    assert (tmp_path / "out/chb01/chb01_01.edf").read_bytes() == mirror.files["chb01/chb01_01.edf"]


def test_breaks_are_retried_within_one_run(mirror, tmp_path, monkeypatch):
    monkeypatch.setattr(transfer, "RETRY_SECONDS", (0, 0))
    mirror.breaks_after = 30_000
    assert download("chbmit", out=tmp_path / "out", subjects="chb01", mirror=mirror.address)["fetched"] == 3


@pytest.mark.parametrize("size", [10, 10**6])
def test_a_spoilt_partial_file_is_started_again(mirror, tmp_path, size):
    (tmp_path / "out/chb01").mkdir(parents=True)
    draft_beside(tmp_path / "out/chb01/chb01_01.edf", resumable=True).write_bytes(b"x" * size)
    assert download("chbmit", out=tmp_path / "out", subjects="chb01", mirror=mirror.address)["fetched"] == 3


def test_a_file_with_the_wrong_checksum_is_not_kept(mirror, tmp_path):
    mirror.files["chb01/chb01_01.edf"] += b"!"
    with pytest.raises(StudyError, match=r"chb01_01\.edf does not match its checksum"):
        download("chbmit", out=tmp_path / "out", mirror=mirror.address)
    assert not list(tmp_path.glob("out/chb01/chb01_01*"))


@pytest.mark.parametrize("line", ["0" * 64 + " ../outside", "0" * 64 + " /outside", "<html>Sign in</html>"])
def test_a_list_that_is_not_of_plain_names_is_refused(mirror, tmp_path, line):
    mirror.files["SHA256SUMS.txt"] = line.encode()
    with pytest.raises(StudyError, match="not a list of checksums"):
        download("chbmit", out=tmp_path / "out", mirror=mirror.address)
    assert len(mirror.requests) == 1


def test_bonn_is_checked_by_its_samples(mirror, tmp_path, monkeypatch):
    monkeypatch.setattr(catalogue, "BONN_DIGESTS", dict.fromkeys("ZONFS", hashlib.sha256(b"1 2\n").hexdigest()))
    for letter in "ZONFS":
        with zipfile.ZipFile(tmp_path / "set.zip", "w") as archive:
            archive.writestr(f"{letter}/{letter}001.txt", "1\r\n2\r\n")
        mirror.files[f"{letter.lower()}.zip"] = (tmp_path / "set.zip").read_bytes()
    assert download("bonn", out=tmp_path / "out", mirror=mirror.address)["fetched"] == 5
    assert load(tmp_path / "out").summary()["recordings"] == 5
    mirror.files["Z.zip"] = b"<html>Sign in</html>"
    with pytest.raises(StudyError, match="checksum"):
        download("bonn", out=tmp_path / "other", mirror=mirror.address)


def test_the_offer_tells_size_and_terms():
    assert offer("chbmit").approximate_bytes / 2**30 == pytest.approx(42.6, abs=0.1)
    assert offer("chbmit", ["chb01"]).approximate_bytes < 2e9
    assert "Attribution" in offer("chbmit").terms


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(("bon",), "Did you mean 'bonn'"), (("chbmit", ["chb25"]), "chb25"), (("bonn", ["a"]), "--subjects"),
     (("bonn", (), "folder"), "--mirror")],
)  # fmt: skip
def test_mistakes_are_refused_before_any_request(arguments, message):
    with pytest.raises(InputError, match=message):
        offer(*arguments)


def test_the_command_shows_size_and_terms_and_fetches_only_when_they_are_accepted(mirror, tmp_path, capsys):
    with pytest.raises(InputError, match="--yes"):
        command("chbmit", subjects="chb01", mirror=mirror.address, workspace=tmp_path)
    shown = capsys.readouterr().err
    assert "Attribution License" in shown and "1.7 GB" in shown
    assert mirror.requests == []
    command("chbmit", subjects="chb01", mirror=mirror.address, workspace=tmp_path, yes=True, json=True)
    result = json.loads(capsys.readouterr().out)
    assert (result["folder"], result["fetched"]) == (str(tmp_path / "downloads/chbmit"), 3)
    again = download("chbmit", subjects="chb01", mirror=mirror.address, workspace=tmp_path)
    assert again == result | {"fetched": 0, "kept": 3, "bytes_fetched": 0}


def test_siena_is_fetched_by_case(mirror, tmp_path):
    files = dict.fromkeys(("PN10/PN10-4.5.6.edf", "PN10/Seizures-list-PN10.txt", "PN00/PN00-1.edf"), b"text")
    sums = "".join(f"{hashlib.sha256(content).hexdigest()} {name}\n" for name, content in files.items())
    mirror.files = files | {"SHA256SUMS.txt": sums.encode()}
    assert download("siena", out=tmp_path / "out", subjects="pn10", mirror=mirror.address)["fetched"] == 2
    assert (tmp_path / "out/PN10/PN10-4.5.6.edf").exists()


def test_a_file_that_was_corrected_is_not_fetched_over(mirror, tmp_path):
    download("chbmit", out=tmp_path / "out", subjects="chb01", mirror=mirror.address)
    (summary := tmp_path / "out/chb01/chb01-summary.txt").write_text("corrected")
    with pytest.raises(InputError, match=r"chb01-summary\.txt is not known to be"):
        download("chbmit", out=tmp_path / "out", subjects="chb01", mirror=mirror.address)
    assert summary.read_text() == "corrected"
