"""Input past the limits, hostile files and failing writes."""

import json
import os
import re
import resource
import shutil
import signal
import struct
import zlib
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image

import fractal_lab as fl
from fractal_lab.atomic import write_json
from fractal_lab.cli.commands import COMMANDS
from fractal_lab.cli.main import main
from fractal_lab.formats.classes import save_classes
from fractal_lab.formats.code import save
from fractal_lab.formats.database import write_shard
from fractal_lab.formats.pictures.picture import write_animation, write_picture
from fractal_lab.formats.tables.writing import write_csv
from fractal_lab.formats.tensors import save_tensors
from fractal_lab.models.answers import Answer
from fractal_lab.systems.classes import RandomClasses

pytestmark = pytest.mark.slow


def hollow(name, size):
    with Path(name).open("wb") as file:
        file.truncate(size)


def test_each_limit_is_refused_under_a_cap_on_memory_and_time(python, root, triangle_file):
    Image.new("1", (8, 8)).save("vast.png")
    content = bytearray(Path("vast.png").read_bytes())
    content[16:24] = struct.pack(">II", 60_000, 60_000)
    content[29:33] = struct.pack(">I", zlib.crc32(content[12:29]))
    Path("vast.png").write_bytes(content)
    for name in ("huge.png", "huge.json", "huge.ifs", "huge.csv"):
        hollow(name, 5 << 30)
    Path("maps.ifs").write_text("a {\n" + ".1 0 0 .1 0 0 1\n" * 5000 + "}")
    Path("grows.l").write_text("a {\n; depth 900\nangle 4\naxiom F\nF=FFFF\n}")
    Path("nested.json").write_text("[" * 1_000_000)
    Path("rows.csv").write_text("1\n" * 20_001_000)
    np.lib.format.open_memmap("rows.npy", "w+", np.uint8, (200_000_000, 2))
    cases = {
        "invert vast.png": "100,000,000 pixels",
        "describe huge.png": "512 MB",
        "render huge.json": "16 MB",
        "view huge.ifs": "16 MB",
        "fit huge.csv": "512 MB",
        "render maps.ifs": "4,096",
        "render random maps=1000000000": "4,096",
        f"invert {triangle_file} maps=100000": "128",
        "render grows.l": "20,000,000 symbols",
        "render weed depth=40": "20,000,000 symbols",
        "view snowflake depth=9": "500,000 lines",
        "render nested.json": "beyond reason",
        "fit rows.csv": "20,000,000 rows",
        "fit rows.npy": "20,000,000",
        "fit rows.npy maps=1000": "64",
        "fit rows.npy depth=30": "2,000,000 Gaussians",
        "render fern size=100000": "8,192",
        "render fern zoom=1e13": "1,000,000,000,000",
        "render fern frames=100000": "476",
        "render julia iterations=1000000000": "100,000",
        "generate count=1 dataset.size=100000": "8,192",
    }
    words = json.dumps([case.split() for case in cases])
    lines = python(
        root / "tests/cli/limits.py", words, OPENBLAS_NUM_THREADS="1"
    ).stdout.splitlines()
    for (case, cause), (code, said) in zip(cases.items(), map(json.loads, lines), strict=True):
        assert (code, cause in said, said.count("\n")) == (1, True, 1), (case, said)
    assert not Path("runs").exists()


NOISE = np.random.default_rng(0).integers(0, 256, (64, 64), np.uint8)
WRITERS = {
    **{f"a.{e}": lambda p: save(fl.load("carpet"), p, None) for e in ("json", "ifs", "csv")},
    **{f"a.{e}": lambda p: write_picture(p, NOISE) for e in ("png", "jpg", "tif", "bmp", "webp")},
    "a.gif": lambda p: write_animation(p, [NOISE, ~NOISE], 5),
    "a.html": lambda p: main(["view", "fern", f"out={p}", "overwrite=true"]) and os._exit(3),
    "metrics.json": lambda p: write_json(p, NOISE.tolist()),
    "table.csv": lambda p: write_csv(p, [{"a": value} for value in range(999)]),
    "classes.json": lambda p: save_classes(RandomClasses(3), p),
    "shard.bin": lambda p: write_shard(Path(p), np.zeros(1, [("a", "f8")]), [NOISE.tobytes()]),
    "last.ckpt": lambda p: save_tensors(p, {"a": torch.zeros(99_999)}),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_full_disk_or_a_kill_in_mid_write_leaves_the_earlier_file(name):
    def write(killed):
        signal.signal(signal.SIGXFSZ, signal.SIG_DFL if killed else signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_FSIZE, (whole - 20, whole - 20))
        try:
            WRITERS[name](name)
        except fl.InputError:
            os._exit(3)

    WRITERS[name](name)
    whole = Path(name).stat().st_size
    Path(name).write_text("earlier")
    for killed, ending in ((False, 3), (True, -signal.SIGXFSZ)):
        (child := get_context("fork").Process(target=write, args=(killed,))).start()
        child.join()
        assert (child.exitcode, Path(name).read_text()) == (ending, "earlier")
        assert len(list(Path().iterdir())) == 1 + killed


class Trap:
    def __reduce__(self):
        return os.mkdir, ("ran",)


def test_a_stored_file_never_runs_code_or_names_a_class(refused, root, checkpoint, triangle_file):
    named = {"_target_": "os.mkdir", "_args_": ["ran"]}
    content = torch.load(checkpoint, weights_only=True)
    for number, change in enumerate([{"backbone": Trap()}, {"backbone": named}, named]):
        settings = {**content["hyper_parameters"], **change}
        torch.save({**content, "state_dict": {}, "hyper_parameters": settings}, "a.ckpt")
        cause = "cannot be loaded" if number else "without running code"
        assert cause in refused("predict", triangle_file, "checkpoint=a.ckpt")
    Path("a.json").write_text(json.dumps({**named, "format": "os.mkdir"}))
    assert "format" in refused("render", "a.json")
    shutil.copytree(root / "tests/stored/v1/graham", "db")
    layout, train = (
        json.loads(Path("db/database.json").read_text()),
        ("train", "experiment=regress"),
    )
    for change in ({"dataset": "os.mkdir"}, {"settings": named}):
        Path("db/database.json").write_text(json.dumps({**layout, **change}))
        assert re.search("dataset cannot be|not settings", refused(*train, "data.root=db"))
    with Path("db/shard-000000.bin").open("wb") as file:
        np.save(file, np.array([Trap()]))
    assert "damaged" in refused(*train, "data.root=db")


def test_no_command_replaces_anothers_results(refused, triangle_file, tiny):
    Path("o").mkdir()
    Path("o/metrics.json").write_text("{}")
    for words in (["invert", triangle_file], ["fit", triangle_file], ["describe", "fern"]):
        assert "metrics.json exists" in refused(*words, "out=o")
    assert "metrics.json exists" in refused("train", *tiny, "out=o")
    shutil.copy(triangle_file, "shape.png")
    assert "shape.png exists" in refused("invert", "shape.png", "out=.")


def test_predict_goes_through_a_folder_once(capsys, checkpoint, triangle_file, monkeypatch):
    Path("in").mkdir()
    for name in ("A.PNG", "A.jpg"):
        Image.open(triangle_file).save(f"in/{name}")
    Path("in/bad.png").write_text("no picture")
    Path("in/phone.heic").write_text("unknown")
    words = ["predict", "in", f"checkpoint={checkpoint}", "out=o"]
    assert main(words) == 1
    assert re.search("phone.heic.*1 of 3.*bad.png", capsys.readouterr().err, re.DOTALL)
    rows = Path("o/predictions.csv").read_text().splitlines()
    assert [row.partition(",")[0] for row in rows[1:]] == ["A.PNG", "A.jpg", "bad.png"]
    shutil.copy(triangle_file, "in/bad.png")
    monkeypatch.setattr(
        "fractal_lab.models.inference.Inference.answer", lambda *_: Answer({"new": 1}, NOISE)
    )
    assert main(words) == 0
    again = Path("o/predictions.csv").read_text().splitlines()
    assert (again[1:3], again[3][-2:]) == (rows[1:3], ",1")
    Path("in/A.PNG").write_bytes(Path("in/A.jpg").read_bytes())
    assert main(words) == 1
    assert "has changed" in capsys.readouterr().err


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_help_with_examples(name, cli):
    assert f"  fractal-lab {name} " in cli(name, "--help") == cli("help", name)


def test_a_notebook_shows_a_system_as_its_picture():
    for name in ("fern", "weed"):
        Path("shown.png").write_bytes(fl.load(name)._repr_png_())
        lit = np.asarray(Image.open("shown.png").convert("L")) > 0
        assert (lit ^ (fl.draw(fl.load(name), 320) > 0)).sum() < 0.1 * lit.sum()
