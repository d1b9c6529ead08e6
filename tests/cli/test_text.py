"""Users' text stays text, in a config and on the terminal."""

import shutil
from pathlib import Path

import pytest

from fractal_lab.cli.main import main
from fractal_lab.models.loading import load_network


@pytest.mark.parametrize("name", ["${x}", "a${", "b\\${y}c", "${oc.env:NO_SUCH_NAME}"])
def test_an_out_that_looks_like_an_interpolation_is_a_name(cli, name):
    cli("describe", "koch", "size=32", f"out={name}")
    assert Path(name.replace("\\", ""), "metrics.json").is_file()


def test_a_data_folder_and_its_classes_keep_their_names(cli, photos, tune):
    (photos / "red").rename(photos / "${data.size}")
    (photos / "blue").rename(photos / "???")
    shutil.move(photos, "${seed}")
    words = ["train", "experiment=finetune", "data.root=${seed}", *tune, "out=${x}", "resume=true"]
    cli(*words)
    assert load_network("${x}/checkpoints/last.ckpt").classes == ["${data.size}", "???"]
    assert Path("${x}/logs/version_0/metrics.csv").is_file()
    assert "has finished" in cli(*words)
    assert "(held-out)" in cli("test", "${x}/checkpoints/last.ckpt", "data.root=${seed}")


def test_an_interpolation_that_has_a_value_keeps_working(cli, refused, monkeypatch):
    monkeypatch.setenv("PLACE", "here")
    cli("describe", "koch", "size=32", "out=${oc.env:PLACE}/${size}")
    assert Path("here/32/metrics.json").is_file()
    for size, name in ((32, "koch"), (64, "fern")):
        cli("convert", name, f"out={size}.json")
    cli("describe", "-m", "koch", "size=32,64", "against=${size}.json", "out=sweep")
    assert all(Path("sweep", job, "metrics.json").is_file() for job in "01")
    assert "cannot sweep" in refused("describe", "-m", "koch", "size=32,64", "out=${x}")


def test_no_name_steers_the_terminal(capsys):
    rows = "[[0.5,0,0,0.5,0,0],[0.5,0,0,0.5,1,0]]"
    Path("a.json").write_text(f'{{"\\u001b[2Jone": {rows}, "\\u009btwo": {rows}}}')
    assert main(["convert", "a.json"]) == 1
    assert main(["convert", "a.json:\x1b[2Jone"]) == 0
    said = "".join(capsys.readouterr())
    assert ("\x1b" in said, "\x9b" in said, said.count("\\x1b[2") > 1) == (False, False, True)


def test_too_many_stages_of_too_many_maps_are_refused(refused):
    Path("many.ifs").write_text(
        "a {\n" + "".join(f".01 0 0 .01 {k % 64} {k // 64}\n" for k in range(4096)) + "}"
    )
    assert "the limit is" in refused("render", "many.ifs", "stages=8")
