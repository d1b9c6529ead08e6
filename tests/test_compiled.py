import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from numba.experimental import jitclass

from fractal_lab.compiled import announce_compiling, in_threads

pytestmark = pytest.mark.slow

SCRIPT = """
import numpy as np, fractal_lab.families.colour as colour
print(colour.__file__, colour.hue_table(0.0, 1.0, 1.0, 1.0)[0].tolist())
"""


def test_kernels_compile_where_no_cache_can_be_written(python, root):
    # Files in the folders' places block the cache even for root, whom permissions do not stop.
    shutil.copytree(
        root / "fractal_lab", "fractal_lab", ignore=shutil.ignore_patterns("__pycache__")
    )
    for blocked in ("fractal_lab/families/__pycache__", "fractal_lab/__pycache__", "home"):
        Path(blocked).touch()
    home = str(Path("home").resolve())
    printed = python("-c", SCRIPT, HOME=home, XDG_CACHE_HOME=home, NUMBA_CACHE_DIR="").stdout
    assert printed == f"{Path('fractal_lab/families/colour.py').resolve()} [255, 0, 0]\n"


def test_processes_that_start_together_share_one_empty_cache(python):
    def start(_):
        return python("-c", SCRIPT, NUMBA_CACHE_DIR="cache").stdout

    with ThreadPoolExecutor(2) as pool:
        outputs = [*pool.map(start, range(2)), start(2)]
    assert all(output.endswith("[255, 0, 0]\n") for output in outputs)
    assert list(Path("cache").rglob("*.nbi"))


def test_a_first_run_says_that_it_compiles_and_a_second_does_not(python):
    impatient = "import runpy, fractal_lab.compiled as compiled; compiled._UNNOTICED_SECONDS = -1"
    command = f"{impatient}; runpy.run_module('fractal_lab', run_name='__main__')"
    words = ("-c", command, "render", "rabbit", "size=32", "out=rabbit.png", "overwrite=true")
    first, second = (python(*words, NUMBA_CACHE_DIR="cache").stderr for _ in range(2))
    assert (first.count("Compiling kernels"), second.count("Compiling kernels")) == (1, 0)


def test_threads_keep_the_order_nest_and_pass_errors_on():
    assert in_threads(lambda n: sum(in_threads(abs, range(n))), range(5)) == [0, 0, 1, 3, 6]
    with pytest.raises(ZeroDivisionError):
        in_threads(lambda n: 1 / n, [3, 2, 1, 0])


def test_another_librarys_kernels_are_compiled_in_silence(monkeypatch, capsys):
    """The constructor of a compiled class, as skan has one, belongs to no module."""

    @jitclass
    class Empty:
        def __init__(self):
            pass

    monkeypatch.setattr("fractal_lab.compiled._UNNOTICED_SECONDS", -1)
    with announce_compiling():
        Empty()
    assert capsys.readouterr().err == ""
