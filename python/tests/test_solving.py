import json
import math
import os
import pickle
import signal
import subprocess
import sys
import sysconfig
import threading
from pathlib import Path

import pytest
import spn
from nbclient import NotebookClient
from nbformat import read

COMMAND = Path(sysconfig.get_path("scripts")) / "spn"


def test_a_result_as_a_table(part):
    result = part.solve(at=[50, 100])
    frame = result.to_pandas()
    assert list(frame.columns) == ["measure", "t", "value", "error", "engine"]
    assert list(frame.value) == pytest.approx([-math.expm1(-0.5), -math.expm1(-1), 100])
    assert math.isnan(frame.t[2]) and result.converged and result.unit == "h"


def test_an_infinite_value_stays_infinite():
    model = spn.loads("""place Up = 1, Down; transition A: Up -> Down after exponential(rate: 1);
        transition B: Up -> none after exponential(rate: 1); measure wait = time_to(#Down == 1);""")
    assert model.solve()["wait"].value == math.inf


def test_a_fault_carries_its_diagnostics(part, tmp_path):
    with pytest.raises(spn.ModelError, match="Upp") as caught:
        spn.loads("place Up = 1;\nmeasure m = mean(#Upp);")
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        (diagnostic,) = error.diagnostics
        assert (diagnostic.severity, diagnostic.line, diagnostic.column) == ("error", 2, 19)
    with pytest.raises(spn.ModelError, match="`life`"):
        part.solve({"lfe": 3})
    with pytest.raises(FileNotFoundError):
        spn.load(tmp_path / "missing.spn")
    with pytest.warns(spn.ModelWarning, match="idle"):
        spn.loads("param idle = 1; place Up = 1; measure m = mean(#Up);")


@pytest.mark.parametrize(
    "options",
    [
        {"at": -1},
        {"at": math.nan},
        {"tol": 0},
        {"tol": math.nan},
        {"points": 10**12},
        {"method": "magic"},
        {"measures": "nothing"},
        {"threads": 0},
        {"seed": -1},
        {"runs": 10},
        {"uncertainty": 10},
    ],
)
def test_a_wrong_request_is_a_value_error(part, options):
    with pytest.raises(ValueError):
        part.solve(**options)


@pytest.mark.parametrize("text", ["let x = " + "(" * 100_000, "let f(n) = f(n + 1); place P = f(0);", "\0\ud7ff"])
def test_no_model_aborts_the_interpreter(text):
    with pytest.raises(spn.ModelError):
        spn.loads(text)


def test_a_missed_tolerance_is_a_warning(plant, busy):
    with pytest.warns(spn.ToleranceWarning, match="not reached"):
        result = plant.solve(method="sample", tol=1e-5, runs=300)
    assert result.stopped == "runs" and abs(result["busy"].value - busy) <= result["busy"].error


class Interrupter:
    """Stands in for standard error, and presses Ctrl-C from another thread once progress shows enough runs."""

    def __init__(self):
        # A shell starts a background job with SIGINT ignored, and the solve would then never end.
        signal.signal(signal.SIGINT, signal.default_int_handler)
        self.is_ready = threading.Event()
        threading.Thread(
            target=lambda: self.is_ready.wait() and os.kill(os.getpid(), signal.SIGINT), daemon=True
        ).start()

    def write(self, text):
        words = text.replace(",", "").split()
        if words[2:3] == ["runs"] and int(words[1]) > 100 or words[:1] == ["solved"] and int(words[1]) > 1:
            self.is_ready.set()

    def flush(self):
        pass

    def isatty(self):
        return True


def test_ctrl_c_gives_the_best_result_so_far(plant, busy, monkeypatch):
    monkeypatch.setattr(sys, "stderr", Interrupter())
    with pytest.warns(spn.ToleranceWarning, match="interrupted"):
        result = plant.solve(method="sample", tol=1e-6, max_time=None)
    assert result.stopped == "interrupted" and abs(result["busy"].value - busy) <= result["busy"].error


def test_ctrl_c_keeps_the_points_of_a_sweep(part, monkeypatch):
    monkeypatch.setattr(sys, "stderr", Interrupter())
    with pytest.warns(spn.ToleranceWarning, match="unsolved"):
        sweep = part.sweep({"parts": [1] * 200_000})
    assert (sweep.points[0].status, sweep.points[-1].status) == ("ok", "unsolved")


def test_a_model_pickles_with_its_files(tmp_path):
    files = {
        "model.spn": 'use "parts.spn"; place P = 1; transition T: P -> none after life; measure m = time_to(#P == 0);',
        "parts.spn": 'let life = empirical("lives.csv");',
        "lives.csv": "hours\n2\n4\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    stored = pickle.dumps(spn.load(tmp_path / "model.spn"))
    for name in files:
        (tmp_path / name).unlink()
    result = pickle.loads(stored).solve()
    assert result["m"].value == pytest.approx(3, rel=1e-4)
    assert pickle.loads(pickle.dumps(result)) == result


def test_a_sweep_goes_on_past_a_failure(part):
    with pytest.warns(spn.ModelWarning, match="1 of 3"):
        sweep = part.sweep({"parts": [1, 2.5, 3]}, at=100, measures="failed")
    frame = sweep.to_pandas()
    assert list(frame.columns) == ["parts", "measure", "t", "value", "error", "engine", "status"]
    assert list(frame.value) == pytest.approx([-math.expm1(-1), math.nan, -(math.expm1(-1) ** 3)], nan_ok=True)
    assert frame.status[1].startswith("failed: ")
    with pytest.raises(spn.ModelError, match="prts"):
        part.sweep({"prts": [1, 2]})


def test_uncertainty_agrees_with_the_command_and_a_closed_form(uncertain, tmp_path):
    found = uncertain.solve({"load": 1}, at=1, uncertainty=256).uncertainty
    assert found.measures["up"][0]["mean"].value == pytest.approx(0.8**4, rel=2e-3)
    found = uncertain.solve(at=1, uncertainty=64).uncertainty
    assert list(found.ranking["up"]) == ["rate", "load"]
    (tmp_path / "model.spn").write_text(uncertain._task.request["text"])
    output = subprocess.check_output(
        [COMMAND, *["run", "model.spn", "--at", "1", "--uncertainty", "64", "--format", "json"]], cwd=tmp_path
    )
    (point,) = json.loads(output)["uncertainty"]["measures"][0]["points"]
    assert found.to_pandas().drop(columns="measure").iloc[0].to_dict() == point


def test_draws_that_use_up_their_runs_are_as_asked(uncertain):
    result = uncertain.solve(at=1, method="simulate", runs=100, uncertainty=2)
    assert result.uncertainty.draws == 2 and "warning" not in repr(result)


def test_pictures(uncertain):
    result = uncertain.solve(uncertainty=16)
    (axes,) = result.plot().axes
    assert "5% to 95% of the draws" in axes.get_legend_handles_labels()[1]
    assert "<svg" in result._repr_html_() and "<svg" in uncertain._repr_html_()
    sweep = uncertain.sweep({"rate": [2, 1], "load": [1, 2]})
    assert list(sweep.plot().axes[0].lines[0].get_xdata()) == [1, 2]
    assert "<b>" not in uncertain.sweep({"rate": [spn.Expression("1 /* <b> */")]})._repr_html_()


def test_the_command_keeps_its_exit_codes():
    assert subprocess.run([COMMAND, "run", "missing.spn"], capture_output=True).returncode == 2
    assert subprocess.check_output([COMMAND, "--version"], text=True).split() == ["spn", spn.__version__]


def test_no_other_package_is_needed():
    code = """if True:
        import sys
        sys.modules.update(numpy=None, pandas=None, scipy=None, matplotlib=None)
        import spn
        result = spn.loads("param n = 1; place P = n; measure m = mean(#P);").solve({"n": 3}, at=1)
        print(round(result["m"].value, 9))
        result.to_pandas()
    """
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "3.0\n" and "pip install pandas" in done.stderr


def test_the_tutorial_runs():
    folder = Path(__file__).parent.parent
    notebook = read(folder / "tutorial.ipynb", as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": folder.parent / "examples"}}).execute()
    assert any("image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", []))


def test_the_manuals_example_runs(monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[2])
    names = {}
    exec(Path("docs/python.md").read_text().split("```python")[1].split("```")[0], names)
    assert names["result"].converged


def test_an_optimum_is_found_within_its_constraint():
    model = spn.loads(
        "param x = 1.0; param n = 1; place Busy = 1; transition Serve: Busy -> none after exponential(rate: x * n);"
        "measure wait = time_to(#Busy == 0); measure cost = 3 * x * n + 12 * wait;"
    )
    found = model.optimize({"x": (0.5, 9)}, minimize="cost", subject_to="wait <= 0.4")
    assert found.best == pytest.approx({"x": 2.5}, abs=0.01)
    assert found.objective.value == pytest.approx(12.3, abs=0.02)
    assert model.optimize({"n": range(1, 6)}, {"x": 0.5}, minimize="cost").best == {"n": 4}
    none = model.optimize({"n": [1, 3]}, maximize="wait", subject_to=["cost < 11"])
    assert (none.best, none.nearest) == (None, {"n": 3})


def test_a_histogram_has_the_tail_of_its_tally():
    model = spn.loads(
        "transition Come: none -> none after exponential(rate: 1);"
        "tally size { on Come: draw(exponential(rate: 2)); } measure median = steady(quantile(size, 0.5));"
    )
    bins = model.histograms()
    common = bins[bins["tail"] > 0.05]
    assert len(common) > 5
    assert list(common["tail"]) == pytest.approx([math.exp(-2 * high) for high in common["high"]], rel=0.1)


def test_a_broken_assertion_is_a_fault():
    model = spn.loads(
        "place P = 1; transition T: P -> none after exponential(rate: 1); assert Kept: #P == 1; horizon 1;"
    )
    with pytest.raises(spn.ModelError, match="Kept"):
        model.solve()
