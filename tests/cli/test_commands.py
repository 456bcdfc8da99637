import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import jaxunimodal as ju
from jaxunimodal.cli.main import main

pytestmark = pytest.mark.filterwarnings("always::UserWarning")


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def csv(tmp_path, skewed):
    pd.DataFrame({"name": "a", "size": skewed}).to_csv(tmp_path / "data.csv", index=False)
    return tmp_path / "data.csv"


def test_fit_prints_json_and_writes_files_that_sample_reads(csv, tmp_path):
    result = run("fit", csv, "--json", "--out", tmp_path / "out")
    saved = ju.load(tmp_path / "out/posterior.npz")
    mode = saved.summary().loc["mode"]
    column = {"mode": dict(mode[["median", "low", "high"]]), "rhat": mode.rhat, "ess": mode.ess}
    assert json.loads(result.stdout) == {
        "rows": 100,
        "converged": True,
        "columns": {"size": column},
    }
    assert pd.read_csv(tmp_path / "out/summary.csv").low[0] == pytest.approx(mode.low)
    assert (tmp_path / "out/fit.png").read_bytes().startswith(b"\x89PNG")

    drawn = run("sample", tmp_path / "out/posterior.npz", "-n", 4, "--seed", 7)
    np.testing.assert_allclose(pd.read_csv(io.StringIO(drawn.stdout))["size"], saved.sample(4, 7))


def test_warnings_go_to_standard_error(csv):
    result = run("fit", csv, "-c", "size", "--draws", 2, "--json")
    assert result.exit_code == 0
    assert json.loads(result.stdout)["columns"]["size"]["rhat"] is None
    assert result.stderr.startswith("Warning: The chains have not converged")


@pytest.mark.parametrize("merged", [True, False])
def test_a_report_repeats_warnings_only_where_they_did_not_go(csv, tmp_path, monkeypatch, merged):
    with (tmp_path / "out").open("w") as out, (tmp_path / "err").open("w") as err:
        monkeypatch.setattr(sys, "stdout", out)
        monkeypatch.setattr(sys, "stderr", out if merged else err)
        main(["fit", str(csv), "--draws", "2"], standalone_mode=False)
    report, warning = (tmp_path / "out").read_text(), "Warning: The chains have not converged"
    assert report.count(warning) == 1
    assert report.splitlines()[-1].startswith("See the warning above." if merged else warning)
    assert (warning in (tmp_path / "err").read_text()) != merged


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (None, [], "Cannot read"),
        ("", [], "is empty"),
        ("a,b\n1,2\n", [], "Choose with -c from 'a', 'b'"),
        ("a,b\n1,2\n", ["-c", "z"], "no column 'z'"),
        ("a\n1\n\nlots\n", [], "Line 4"),
        ("a\n1\n2\n3\n4\n5\n-6\n", ["--bounds", "0:"], "-6 at line 7"),
        ("a\n1\n", ["--bounds", "zero"], "is not like 0:1"),
        ("a\n1\n2\n", [], "too few rows"),
        ("a\n1\n2\n3\n4\n5\n6\n", ["--chains", "0"], "chains must"),
        ("a\n1\n2\n3\n4\n5\n6\n", ["--quantile", "95"], "between 0 and 1"),
        ("a\n1\n2\n3\n4\n5\n6\n", ["--above", "z=1"], "no column 'z'"),
        ("a\n1\n", ["--above", "lots"], "'lots' is not like"),
    ],
)
def test_bad_input_exits_with_2(no_compiling, tmp_path, content, flags, message):
    if content is not None:
        (tmp_path / "bad.csv").write_text(content)
    result = run("fit", tmp_path / "bad.csv", *flags)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_a_bad_folder_is_refused_before_the_fit(no_compiling, csv):
    result = run("fit", csv, "--out", csv / "inside")
    assert result.exit_code == 2
    assert "Cannot write" in result.stderr


def test_help_does_not_import_jax():
    command = [sys.executable, "-X", "importtime", "-m", "jaxunimodal", "fit", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--resolution" in result.stdout
    assert "jaxlib" not in result.stderr


@pytest.mark.long
def test_the_demo_fits_two_columns_and_predict_reads_its_posterior(tmp_path):
    result = run("demo", "--out", tmp_path)
    assert "The chains have converged." in result.stdout
    assert "Ozone is empty in 37 of the rows" in result.stdout

    (tmp_path / "known.csv").write_text("id,Wind\na,5\nb,15\n")
    command = ["predict", tmp_path / "posterior.npz", "--given", tmp_path / "known.csv"]
    predicted = pd.read_csv(io.StringIO(run(*command, "--target", "Ozone", "-c", "Wind").stdout))
    assert list(predicted) == ["Wind", "median", "low", "high"]
    assert predicted["median"][0] > 2 * predicted["median"][1]
    refused = run(*command, "--target", "Wind", "-c", "Wind")
    assert refused.exit_code == 2 and "includes the target" in refused.stderr


def test_flags_about_the_values_reach_the_fit(tmp_path, monkeypatch):
    seen = {}

    def fit(**arguments):
        seen.update(arguments)
        raise ju.InputError("stop")

    monkeypatch.setattr(ju, "fit", fit, raising=False)
    (tmp_path / "t.txt").write_text("Days;N;Lost;Age\n1,5;2;0;30\n4;1;1;40\n")
    flags = ["--weights", "n", "--censored", "days=lost", "--bounds", "0:", "--bounds", "age=:120"]
    run("fit", tmp_path / "t.txt", "-c", "days", "-c", "AGE", *flags)
    assert seen["data"].to_dict("list") == {"Days": [1.5, 4], "Age": [30, 40]}
    assert (seen["weights"].tolist(), seen["censored"]["Days"].tolist()) == ([2, 1], [0, 1])
    assert seen["bounds"] == {"Days": (0, None), "Age": (None, 120)}


def test_predict_ignores_an_unnamed_index_and_needs_a_header(tmp_path):
    command = ["predict", "tests/saved/posterior-v1-continuous.npz", "--target", "wind", "--given"]
    pd.DataFrame({"TEMP": [60, 90]}).to_csv(tmp_path / "known.csv")
    predicted = pd.read_csv(io.StringIO(run(*command, tmp_path / "known.csv").stdout))
    assert list(predicted) == ["Temp", "median", "low", "high"]
    (tmp_path / "bare.csv").write_text("60\n90\n")
    assert "needs a header" in run(*command, tmp_path / "bare.csv").stderr


@pytest.mark.slow
def test_by_prints_a_row_for_each_group(tmp_path, skewed):
    sites = ["NA"] * 100 + ["=007"] * 60 + [""]
    table = pd.DataFrame({"site": sites, "size": [*skewed, *(skewed[:60] + 50), 3]})
    table.to_csv(tmp_path / "sites.csv", index=False)
    result = run("fit", tmp_path / "sites.csv", "--by", "SITE", "--out", tmp_path / "out")
    rows = [line.split() for line in result.stdout.splitlines()]
    assert [row[:2] for row in rows] == [["site", "rows"], ["NA", "100"], ["=007", "60"]]
    assert "1 rows that have no 'site'" in result.stderr
    summary = pd.read_csv(tmp_path / "out/summary.csv", keep_default_na=False)
    assert list(summary.site) == ["NA", "'=007"] and 51 < summary.mode_median[1] < 53
    assert ju.load(tmp_path / "out" / summary.file[1]).rows == 60
    groups = json.loads(run("fit", tmp_path / "sites.csv", "--by", "site", "--json").stdout)[
        "groups"
    ]
    assert groups["NA"]["columns"]["size"]["mode"]["low"] == pytest.approx(summary.mode_low[0])


@pytest.mark.slow
def test_by_compares_each_group_with_the_first(tmp_path, skewed):
    table = pd.DataFrame({"site": ["a"] * 100 + ["b"] * 60, "size": [*skewed, *(skewed[:60] + 2)]})
    table.to_csv(tmp_path / "sites.csv", index=False)
    command = ["fit", tmp_path / "sites.csv", "--by", "site", "--quantile", 0.9, "--above", 5]
    printed = json.loads(run(*command, "--json", "--out", tmp_path).stdout)
    a, b = (ju.load(tmp_path / f"posterior-{i}.npz") for i in (1, 2))
    expected = ju.compare(a, b, [0.9], above=[5])
    assert printed["differences"] == {"b": expected.to_dict("index")}
    assert expected.loc["quantile 0.9", "low"] < 2 < expected.loc["quantile 0.9", "high"]
    written = pd.read_csv(tmp_path / "summary.csv")
    assert written["above 5_difference_low"][1] == pytest.approx(expected.loc["above 5", "low"])
    chance = printed["groups"]["b"]["columns"]["size"]["above"][0]["median"]
    assert written["above 5_median"][1] == pytest.approx(chance)
    last = run(*command).stdout.split("\n\n")[-1].splitlines()
    assert last[0].split()[:3] == ["site", "above", "5"] and last[1].split()[-4:] == ["-"] * 4
    assert float(last[2].split()[-4]) == pytest.approx(expected.loc["above 5", "median"], abs=1e-3)


@pytest.mark.slow
def test_quantiles_and_limits_reach_every_output(csv, tmp_path):
    command = ["fit", csv, "--quantile", 0.05, "--above", "SIZE=7"]
    printed = json.loads(run(*command, "--json", "--out", tmp_path).stdout)["columns"]["size"]
    rows = ju.load(tmp_path / "posterior.npz").summary(quantiles=[0.05], above=[7])[-2:]
    assert printed["quantiles"] == [{"q": 0.05, **rows.iloc[0]}]
    assert printed["above"] == [{"limit": 7, **rows.iloc[1]}]
    np.testing.assert_allclose(pd.read_csv(tmp_path / "summary.csv", index_col=0)[-2:], rows)
    assert {path.name for path in tmp_path.glob("*.png")} == {"fit.png", "cdf.png", "qq.png"}
    assert "\nabove 7 " in run(*command).stdout
