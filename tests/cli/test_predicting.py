"""That `predict` loses nothing."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from fractal_lab.models.segmenter import Segmenter

WORDS = ("checkpoint=branches", "structures=dark", "width=4")


def save(*paths):
    for path in paths:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        rng = np.random.default_rng(list(path.encode()))
        Image.fromarray(rng.integers(0, 256, (20, 24), np.uint8)).save(path)


@pytest.fixture
def predict(cli, results):
    """Predict into `out`, and give the pictures of its table."""

    def run(source, *more, out="out"):
        cli("predict", source, *WORDS, f"out={out}", *more)
        return [row["picture"] for row in results.table(f"{out}/predictions.csv")]

    return run


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_further_folders_and_files_add_rows_and_share_no_file(predict):
    save("monday/a.png", "tuesday/a.jpg", "tuesday/b.png", "c.png")
    predict("monday")
    first = contents("out/probabilities")
    assert predict("tuesday") == ["a.png", "a.jpg", "b.png"]
    assert predict("c.png") == ["a.png", "a.jpg", "b.png", "c.png"]
    assert first.items() < contents("out/probabilities").items()
    assert len(contents("out/masks")) == 4
    assert len(predict("tuesday", "overwrite=true")) == 4


def test_another_picture_of_the_same_name_is_refused_and_changes_no_file(predict, refused):
    save("monday/a.png", "tuesday/a.png", "tuesday/b.png")
    predict("monday")
    before = contents("out")
    assert "overwrite=true" in refused("predict", "tuesday", *WORDS, "out=out")
    assert "made with channel=None" in refused("predict", "monday", *WORDS, "out=out", "channel=1")
    assert contents("out") == before


def test_subfolders_are_read_and_results_are_not(predict):
    save("in/a.png", "in/day2/b.png")
    for out in ("in", "in", "in/found", "in/found again"):
        assert predict("in", out=out) == ["a.png", "day2/b.png"]


def test_a_missing_file_is_made_again_and_a_corrected_mask_stays(predict):
    save("in/a.png", "in/b.png")
    predict("in")
    Path("out/masks/a.png").write_text("corrected")
    before = contents("out")
    shutil.rmtree("out/overlays")
    Path("out/predictions.png").unlink()
    predict("in")
    assert contents("out") == before
    for more in ([], ["width=30"]):
        predict("in", "overwrite=true", *more)
        assert Path("out/masks/a.png").read_text() == "corrected"


@pytest.mark.parametrize("ending", [KeyboardInterrupt, MemoryError])
def test_the_work_before_an_interruption_is_kept(predict, ends, monkeypatch, ending):
    save(*(f"in/{number}.png" for number in range(5)))
    answered, answer = [], Segmenter.answer

    def interrupted(network, question):
        answered.append(question.name)
        result = answer(network, question)
        if answered == ["0", "1", "2", "3"]:
            raise ending
        return result

    monkeypatch.setattr(Segmenter, "answer", interrupted)
    if ending is MemoryError:  # as for a kill, only what was saved on the way is left
        monkeypatch.setattr("fractal_lab.cli.predict._SECONDS_BETWEEN_SAVES", 0)
    assert ends("predict", "in", *WORDS, "out=out")[0] in (1, 130)
    assert sorted(path.stem for path in contents("out/masks")) == ["0", "1", "2"]
    assert len(predict("in")) == 5
    assert answered[4:] == ["3", "4"]
