import gzip
from hashlib import sha256

import pytest

from missel.messages import InputError
from missel.readers.download import fetch, file_name

CONTENT = b"x,y\n1,2\n"
HASH = sha256(CONTENT).hexdigest()


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.delenv("MISSEL_DATA_DIR", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path / "cache")
    return tmp_path / "cache"


def test_a_file_is_downloaded_once(server):
    folder, address = server
    (folder / "my table.csv").write_bytes(CONTENT)
    path = fetch(f"{address}/my%20table.csv", HASH)
    assert (path.name, path.read_bytes()) == ("my table.csv", CONTENT)
    (folder / "my table.csv").unlink()
    assert fetch(f"{address}/my%20table.csv", HASH) == path


@pytest.mark.parametrize(("name", "message"), [("other.csv", "sha256"), ("absent.csv", "404")])
def test_a_wrong_or_failed_download_leaves_nothing(server, cache, name, message):
    folder, address = server
    (folder / "other.csv").write_bytes(b"changed")
    with pytest.raises(InputError, match=message):
        fetch(f"{address}/{name}", HASH)
    assert not [path for path in cache.rglob("*") if path.is_file()]


@pytest.mark.parametrize("stored_packed", [True, False])
def test_a_gzip_encoding_is_undone_only_if_the_hash_is_of_the_content(server, stored_packed):
    folder, address = server
    packed = gzip.compress(CONTENT)
    (folder / "encoded.gz").write_bytes(packed)
    wanted = packed if stored_packed else CONTENT
    assert fetch(f"{address}/encoded.gz", sha256(wanted).hexdigest()).read_bytes() == wanted
    with pytest.raises(InputError, match="does not have the sha256"):
        fetch(f"{address}/encoded.gz", "0" * 64)


def test_a_malformed_url_is_not_blamed_on_the_hash():
    with pytest.raises(InputError, match="Cannot download"):
        fetch("http://127.0.0.1:port/trial.csv", HASH)


def test_the_data_folder_comes_first_and_its_copy_must_match(server, tmp_path, monkeypatch):
    monkeypatch.setenv("MISSEL_DATA_DIR", str(tmp_path))
    (tmp_path / "trial.csv").write_bytes(b"edited")
    with pytest.raises(InputError, match=r"trial\.csv does not have the sha256"):
        fetch(f"{server[1]}/trial.csv", HASH)
    (tmp_path / "source_trial.csv").write_bytes(CONTENT)
    assert fetch(f"{server[1]}/trial.csv", HASH) == tmp_path / "source_trial.csv"


@pytest.mark.parametrize(("path", "name"), [("a/..%2F..%2Fb.csv?x=1", "b.csv"), ("a/..", "table")])
def test_a_url_cannot_name_a_file_outside_the_cache(server, path, name):
    assert file_name(f"{server[1]}/{path}") == name
