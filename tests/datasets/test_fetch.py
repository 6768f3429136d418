"""fetch_prostate, against a server on loopback. The real address is never contacted."""

import io
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pandas as pd
import pytest
import xlwt

from addhaz import datasets
from addhaz.datasets import _fetch
from tests.helpers import outside_file


@pytest.fixture
def table(prostate):
    """The bundled rows in the public table's layout, with synthetic causes in the right numbers."""
    status = np.full(483, "alive", dtype=object)
    deaths = ["dead - other ca", "dead - cerebrovascular", "dead - unknown cause"]
    status[prostate.death == 1] = np.repeat(deaths, [149, 139, 56])
    return pd.DataFrame(
        {
            "rx": prostate.dose.map("{:.1f} mg estrogen".format).replace(
                "0.0 mg estrogen", "placebo"
            ),
            "dtime": prostate.time,
            "status": status,
            "pf": prostate.activity,
            "hx": prostate.hx,
            **{short: prostate[long] for short, long in _fetch.MEASUREMENTS.items()},
        }
    )


def spreadsheet(table):
    book, file = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("prostate")
    for i, row in enumerate([list(table), *table.astype(object).to_numpy().tolist()]):
        for j, value in enumerate(row):
            sheet.write(i, j, value)
    book.save(file)
    return file.getvalue()


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            httpd.requests += 1
            self.send_response(200 if httpd.content else 404)
            self.end_headers()
            self.wfile.write(httpd.content)

        def log_message(self, *args):
            pass

    httpd = HTTPServer(("127.0.0.1", 0), Handler)
    httpd.requests, httpd.content = 0, b""
    httpd.address = f"http://127.0.0.1:{httpd.server_port}/prostate.xls"
    monkeypatch.setattr(_fetch, "_ADDRESS", httpd.address)
    monkeypatch.setenv("ADDHAZ_DATA", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
    yield httpd
    httpd.shutdown()
    httpd.server_close()


def test_the_public_table(prostate):
    frame = datasets.fetch_prostate(outside_file("prostate.csv"))
    pd.testing.assert_frame_equal(frame.drop(columns="cause"), prostate)
    assert ((frame.cause == "alive") == (frame.death == 0)).all()


def test_it_downloads_once(server, table, tmp_path):
    server.content = spreadsheet(table)
    first = datasets.fetch_prostate()
    pd.testing.assert_frame_equal(datasets.fetch_prostate(), first)
    assert server.requests == 1
    assert [path.name for path in (tmp_path / "cache").iterdir()] == ["prostate.xls"]


def test_an_address_as_the_source(server, table):
    server.content = table.to_csv().encode()
    assert (datasets.fetch_prostate(server.address).cause == "cvd").sum() == 139


@pytest.mark.parametrize("damage", [lambda b: b[:9000], lambda b: b"<html>Please sign in</html>"])
def test_a_bad_download_is_not_cached(server, table, tmp_path, damage):
    server.content = damage(spreadsheet(table))
    with pytest.raises(ValueError, match="is not the prostate trial's table"):
        datasets.fetch_prostate()
    assert not (tmp_path / "cache").exists()


@pytest.mark.parametrize("listening", [True, False])
def test_a_failed_download_says_how_to_supply_the_file(server, listening):
    if not listening:
        server.shutdown()
        server.server_close()
    with pytest.raises(
        OSError, match=r"Cannot download .* call fetch_prostate\(path\), or put it in"
    ):
        datasets.fetch_prostate()


@pytest.mark.parametrize(
    "write",
    [
        lambda t, p: t.to_csv(p, sep=";", decimal=","),
        lambda t, p: t.to_csv(p, sep="\t", encoding="utf-16"),
        lambda t, p: (
            t.rename(columns=str.upper)
            .assign(STATUS=t.status.str.upper() + " ")
            .to_csv(p, encoding="utf-8-sig")
        ),
        lambda t, p: p.write_text("Prostate trial\n\n" + t.to_csv(index=False) + "\n,,,\n"),
        lambda t, p: t.sort_values("age").to_csv(p),
    ],
)
def test_ordinary_exports_give_the_same_frame(write, table, tmp_path):
    table.to_csv(tmp_path / "plain.csv")
    write(table, tmp_path / "other.csv")
    pd.testing.assert_frame_equal(
        *(datasets.fetch_prostate(tmp_path / f"{n}.csv") for n in ("other", "plain"))
    )


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("dtime", 999, "1 patients differ .* row 1 "),
        ("age", 30, "1 patients differ"),
        ("status", "alive", "1 patients differ"),
        ("status", "dead - unknown cause", "not the published"),
        ("status", "dead - boredom", "its status has 'dead - boredom'"),
        ("sz", np.nan, "482 complete rows"),
    ],
)
def test_an_edited_table_is_refused(column, value, message, table, tmp_path):
    table[column] = table[column].mask(table.index == 1, value)
    table.to_csv(tmp_path / "edited.csv")
    with pytest.raises(ValueError, match=message):
        datasets.fetch_prostate(tmp_path / "edited.csv")
