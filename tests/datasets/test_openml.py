"""The openml dataset, with scikit-learn's own fetcher reading stand-in replies. Nothing here opens a socket."""

import hashlib
import io
import json
from urllib.error import HTTPError, URLError

import numpy as np
import pandas as pd
import pytest

from support.runs import cli, store_run, write_suite

pytestmark = pytest.mark.usefixtures("here", "no_local_data")

rng = np.random.default_rng(0)
ROWS = [(round(x, 3), 1 + k % 3, round(x + k % 3 + rng.normal(0, 0.1), 3)) for k, x in enumerate(rng.normal(size=80))]
HEADER = "@relation toy\n@attribute x numeric\n@attribute zone {1,2,3}\n@attribute y numeric\n@data\n"
ARFF = (HEADER + "".join(f"{x},{zone},{y}\n" for x, zone, y in ROWS)).encode()


class Reply(io.BytesIO):
    def info(self):
        return {}


def feature(index, name, kind):
    flags = {"is_target": str(name == "y").lower(), "is_ignore": "false", "is_row_identifier": "false"}
    return {"index": str(index), "name": name, "data_type": kind, "number_of_missing_values": "0"} | flags


def body(url):
    if "features" in url:
        features = [feature(0, "x", "numeric"), feature(1, "zone", "nominal"), feature(2, "y", "numeric")]
        return json.dumps({"data_features": {"feature": features}}).encode()
    if "qualities" in url:
        return json.dumps({"data_qualities": {"quality": [{"name": "NumberOfInstances", "value": "80"}]}}).encode()
    if url.endswith(".arff"):
        return ARFF
    details = {"name": "toy", "version": "1", "licence": "CC0", "status": "active", "format": "ARFF", "description": ""}
    details |= {"url": "https://stand-in.invalid/data/toy.arff", "md5_checksum": hashlib.md5(ARFF).hexdigest()}
    return json.dumps({"data_set_description": details}).encode()


@pytest.fixture
def server(monkeypatch):
    """Replace scikit-learn's way to the network with a function of the address. Returns the list of requests."""

    def serve(answer=body):
        requests = []

        def urlopen(request):
            requests.append(request.full_url)
            return Reply(answer(request.full_url))

        monkeypatch.setattr("sklearn.datasets._openml.urlopen", urlopen)
        monkeypatch.setattr("sklearn.datasets._openml.time.sleep", lambda _: None)
        return requests

    return serve


def suite(**keys):
    return write_suite(
        **{"datasets": '[{ name = "openml", id = 7 }]', "learners": '{ name = "rlm", l2 = 1e-4 }'} | keys
    )


@pytest.mark.slow
def test_a_table_is_skipped_until_it_is_fetched_and_then_runs_with_no_request(server):
    requests = server()
    assert "Run `loobench data fetch openml 7`" in store_run(suite())[0].results["message"][0]
    assert requests == []
    assert "toy, version 1, licence CC0" in cli("data", "fetch", "openml", 7).stdout
    requests.clear()
    assert store_run(suite())[0].results["length"].between(0.1, 1.5).all()
    labelled = suite(task='"classification"', datasets='[{ name = "openml", id = 7, target = "zone" }]')
    assert set(store_run(labelled)[0].results["status"]) == {"ok"}
    assert requests == []


@pytest.mark.parametrize("name", ["7.parquet", "7.json"])
def test_a_changed_copy_is_refused(server, no_local_data, name):
    server()
    cli("data", "fetch", "openml", 7)
    with (no_local_data / "openml" / name).open("ab") as file:
        file.write(b"x")
    assert "does not match its checksum" in cli("run", suite(), status=2).stderr


def raising(error):
    def answer(url):
        raise error

    return answer


@pytest.mark.parametrize(
    ("answer", "status", "words"),
    [
        (raising(HTTPError("", 412, "unknown", {}, io.BytesIO())), 2, "has no usable table 7"),
        (raising(HTTPError("", 503, "busy", {}, io.BytesIO())), 1, "503"),
        (raising(URLError("no route")), 1, "no route"),
        (lambda url: b"<html>", 1, "JSONDecodeError"),
        (lambda url: body(url)[:-20] if url.endswith(".arff") else body(url), 1, "md5 checksum"),
    ],
    ids=["unknown", "busy", "offline", "not json", "cut short"],
)
def test_a_failed_download_names_its_cause_and_saves_nothing(server, no_local_data, answer, status, words):
    server(answer)
    assert words in cli("data", "fetch", "openml", 7, status=status).stderr
    assert not list(no_local_data.rglob("7.*"))


def test_a_passing_fault_is_tried_again(server):
    faults = [TimeoutError(), URLError("reset")]
    server(lambda url: raising(faults.pop())(url) if faults else body(url))
    assert "Saved" in cli("data", "fetch", "openml", 7).stdout
    assert "Give IDs" in cli("data", "fetch", "openml", status=2).stderr


def test_the_download_that_is_checked_is_the_one_that_is_saved(server, no_local_data):
    replies = [ARFF[: ARFF.index(b"\n", len(ARFF) // 2) + 1], ARFF]
    requests = server(lambda url: replies.pop() if url.endswith(".arff") else body(url))
    cli("data", "fetch", "openml", 7)
    assert len(pd.read_parquet(no_local_data / "openml/7.parquet")) == len(ROWS)
    assert sum(url.endswith(".arff") for url in requests) == 1
