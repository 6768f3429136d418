import http.server
import shutil
import subprocess
import sys
import threading

import pandas as pd
import pytest

from addhaz import AdditiveHazardsResults
from addhaz.datasets import _fetch
from addhaz.replicate import _chong_2012
from addhaz.replicate._command import PAPERS, main
from tests.helpers import ROOT, outside_file

FEW = ["--replicates", "20"]


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    """Point the cache at an empty folder, and the download at a server on loopback."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.server.requests += 1
            self.send_response(200 if self.server.content else 404)
            self.end_headers()
            self.wfile.write(self.server.content)

        def log_message(self, *args):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as local:
        local.requests, local.content = 0, b""
        thread = threading.Thread(target=local.serve_forever, args=(0.01,))
        thread.start()
        monkeypatch.setenv("ADDHAZ_DATA", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(_fetch, "_ADDRESS", f"http://127.0.0.1:{local.server_port}/table")
        yield local
        local.shutdown()
        thread.join()


@pytest.fixture
def prostate_only(monkeypatch):
    monkeypatch.setattr(_chong_2012, "simulations", lambda settings: [])


def figures(folder, name, *options):
    assert main([name, "--output", str(folder), *options]) == 0
    return pd.read_csv(folder / f"{name}.csv", dtype={"printed": str})


def verdicts(table, title):
    return table[table.table.str.contains(title, regex=False)].verdict.value_counts().to_dict()


def test_the_default_run(tmp_path, capsys, server):
    folder = tmp_path / "new" / "folder"
    assert main([*FEW, "--output", str(folder)]) == 0
    printed = capsys.readouterr().out
    assert server.requests == 0
    assert len(list(folder.iterdir())) == 2 * len(PAPERS)
    tables = {name: pd.read_csv(folder / f"{name}.csv", dtype={"printed": str}) for name in PAPERS}
    for name, table in tables.items():
        assert (folder / f"{name}.txt").read_text().rsplit("\n", 2)[0] in printed
        assert table.why[table.verdict.isin(["differs", "data not available"])].notna().all()
        assert table.ours[table.verdict == "data not available"].isna().all()
        assert not table.duplicated(["table", "figure"]).any()
    chong, chen, kay = tables["chong-2012"], tables["chen-2012"], tables["kay-1976"]
    assert verdicts(chong, "overall survival") == {"reproduced": 16}
    assert verdicts(chong, "Table 2.9: cause") == {"data not available": 48}
    assert list(verdicts(chong, "nasopharyngeal")) == ["data not available"]
    assert verdicts(chen, "Weibull additive") == {"reproduced": 3}
    assert verdicts(chen, "Table 2") == {"differs": 5}
    assert verdicts(chen, "calculated")["within Monte Carlo error"] == 18
    assert verdicts(kay, "efficiencies") == {"reproduced": 105}
    assert list(verdicts(kay, "cirrhosis")) == ["data not available"]
    assert "Synthetic data, 20 replicates" in printed


def test_the_causes_are_used_once_their_file_is_there(tmp_path, server, prostate_only):
    (tmp_path / "cache").mkdir()
    shutil.copy(outside_file("prostate.csv"), tmp_path / "cache")
    table = figures(tmp_path, "chong-2012")
    assert verdicts(table, "Table 2.9") == {"reproduced": 64}
    assert set(verdicts(table, "Table 2.10")) <= {"reproduced", "differs"}
    assert server.requests == 0


def test_fetch_downloads_once(tmp_path, server, prostate_only):
    pytest.importorskip("xlrd")
    server.content = outside_file("prostate.csv").read_bytes()
    for _ in range(2):
        assert verdicts(figures(tmp_path, "chong-2012", "--fetch"), "2.9") == {"reproduced": 64}
    assert server.requests == 1


def test_a_wrong_number_fails_the_run(monkeypatch, capsys, prostate_only):
    right = AdditiveHazardsResults.bse
    monkeypatch.setattr(AdditiveHazardsResults, "bse", property(lambda r: 1.02 * right.fget(r)))
    assert main(["chong-2012"]) == 1
    assert "FAILED: chong-2012, Table 2.9: overall survival: sz, SE" in capsys.readouterr().err


def test_full_runs_every_design_and_a_seed_fixes_each(tmp_path):
    full = figures(tmp_path, "chen-2019", "--full", "--no-progress", *FEW)
    assert len(full) == 30 * 10 + 18 * 8
    some = figures(tmp_path, "chen-2019", *FEW)
    assert len(some.merge(full)) == len(some) == 28
    other = figures(tmp_path, "chen-2019", "--seed", "1", *FEW)
    assert (other.ours != some.ours).sum() > 20


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["chong"], "Did you mean 'chong-2012'"),
        (["--replicates", "5"], "at least 20"),
        (["--seed", "-1"], "--seed must be"),
        (["--n-jobs", "0"], "--n-jobs must be"),
        (["--output", __file__], "test_command.py"),
        (["--fetch"], "prostate"),
    ],
)
def test_bad_input_stops_before_any_computing(arguments, message, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(arguments)
    captured = capsys.readouterr()
    assert message in captured.err.partition("error:")[2]
    assert not captured.out


def test_a_damaged_file_is_named(tmp_path, capsys):
    (tmp_path / "cache").mkdir()
    (tmp_path / "cache" / "prostate.csv").write_text("nothing")
    with pytest.raises(SystemExit, match="2"):
        main(["chong-2012"])
    assert "prostate.csv is not the prostate trial's table" in capsys.readouterr().err


def test_the_module_runs():
    command = [sys.executable, "-m", "addhaz.replicate", "kay-1976", *FEW]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, check=True)
    assert done.stdout.endswith(" 0 failed\n")
    assert not done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("name", PAPERS)
def test_every_design(name, tmp_path):
    table = figures(tmp_path, name, "--full", "--replicates", "100", "--n-jobs", "-1")
    assert (table.verdict == "within Monte Carlo error").sum() > 50
