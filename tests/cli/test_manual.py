"""Runs the commands of the manual and of the help, in their order, at small sizes."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from PIL import Image

import fractal_lab as fl
from fractal_lab.cli.commands import COMMANDS
from fractal_lab.cli.config import compose, maker
from fractal_lab.cli.launching.arguments import parse

ROOT = Path(__file__).parents[2]
PAGES = {
    page.stem: page.read_text("utf-8") for page in [*ROOT.glob("docs/**/*.md"), ROOT / "README.md"]
}
PAGES["help"] = "\n".join(command.details for command in COMMANDS.values())
del PAGES["extending"]  # test_extending.py runs it
# These need several processes or a scheduler: see test_many_devices.py and test_clusters.py.
LAUNCHED = ("trainer=ddp", "cluster=slurm")


def commands_of(text):
    lines = re.findall(r"(?:^ *|<br>`)fractal-lab ([^`\n]*)", text.replace("\\\n", ""), re.M)
    return [shlex.split(line, comments=True) for line in lines]


def smaller(name, words, alexnet):
    """Overrides that make a command quick, and leave in force what it shows."""
    given = " ".join(words)
    paper = (
        "method.steps=2 method.size=32 method.trajectories.count=10 method.objective.mse.levels=3"
    )
    paper += f" method.objective.lpips.alexnet={alexnet}" * ("no_lpips" not in given)
    paper += " method.growth=null"
    method = paper if "method=paper" in given else "method.effort=0.01"
    data = "data.images=8 data.val_images=4 data.generator.points=200"
    data = "data.train=8 data.val=4 data.test=4" if "data.train" in given else data
    data = "data.size=32" if "data.root" in given else data
    data = (
        "size=32 data.images=8 data.val_images=4"
        if re.search("=(branches|cracks)", given) and "root" not in given
        else data
    )
    data = "size=32 data.images=8 data.val_images=4" if "=contrastive" in given else data
    data += " family=leaves" * ("family=ifs," in given)
    data += " data.fold=0" * ("data.fold=" in given)
    network = "" if "pretrained" in given else "model.backbone=timm/test_resnet"
    network = "" if "=quick" in given and name == "train" and "runs/quick" in given else network
    by_command = {
        "render": "size=64" + " frames=2" * ("frames" in given) + " dpi=10" * ("width" in given),
        "describe": "size=64",
        "invert": method,
        "evaluate": f"{method} count=1 size=64 lpips=false",
        "fit": "restarts=1 iterations=3 candidates=2 depth=2 samples=500 effort=0.05",
        "generate": "count=3 dataset.size=32 dataset.points=500",
        "train": f"{data} {network} data.batch_size=4 data.workers=0 trainer.max_epochs=1",
        "test": "data.workers=0",
        "check": "tasks=false",
    }
    return by_command.get(name, "").split()


@pytest.fixture
def inputs(photos, masks, checkpoint, triangle_file):
    """The files that the examples take for the reader's own."""
    shutil.copytree(ROOT / "docs", "docs", ignore=shutil.ignore_patterns("images"))
    shutil.copytree(photos / "red", photos / "cat")
    shutil.copy(checkpoint, "last.ckpt")
    rows = (f"{path.relative_to(photos)},{path.parent.name}\n" for path in photos.glob("*/*"))
    Path("labels.csv").write_text("".join(rows))
    shutil.copy("docs/points.csv", "points.csv")
    Path("galaxies.tsv").write_text(
        "".join(f"{k}\t{k % 7}\t{k % 11}\t{k % 13}\n" for k in range(99))
    )
    Path("pictures").mkdir()
    for name in ("picture.png", "screenshot.png", "leaf.jpg", "triangle.png", "pictures/a.png"):
        Image.open(triangle_file).resize((64, 64)).save(name)


@pytest.mark.parametrize("page", [name for name, text in PAGES.items() if commands_of(text)])
def test_the_commands_of_a_page_run(page, inputs, cli, checkpoint, alexnet, imagenet, request):
    if page in ("help", "inversion", "README"):  # tests/inverse searches their pictures
        request.getfixturevalue("no_search")
    if page == "finetuning":  # it goes on from training.md
        shutil.copytree(checkpoint.parent, "runs/quick/checkpoints")
    if page == "help":  # each command's examples stand alone
        shutil.copy("triangle.png", "fern.png")
        shutil.copytree(checkpoint.parent, "runs/tuned/checkpoints")
        cli(
            "train",
            "experiment=probe",
            "data.root=photos",
            "model.pretrained=last.ckpt",
            "overwrite=true",
            "out=runs/tuned",
            *smaller("train", ["data.root pretrained"], ""),
        )
    if page == "pretrain":  # it watches the images of the next tutorial
        shutil.copytree("photos", "digits")
    scripts = re.findall(r"```python\n(.*?)```", PAGES[page], re.S)
    if page in ("finetune", "measure"):  # their scripts make the pictures
        exec(scripts[0], {})
        for picture in [*Path().glob("digits/*/????.png"), *Path().glob("digits/*/???.png")]:
            picture.unlink()
        for picture in Path().glob("eye/*/[4-7]*.png"):
            picture.unlink()
    for name, *words in commands_of(PAGES[page]):
        if words[0:1] == ["runs/tree/code.json"]:  # in place of what the search finds
            fl.load("pythagoras").save(words[0])
        if not set(words) & set(LAUNCHED):
            more = ["overwrite=true"] * (page == "help")
            assert cli(name, *words, *smaller(name, words, alexnet), *more)
            continue
        plain = [re.sub(r"\$\w+", "2", word) for word in words if word != "-m"]
        config = compose(name, parse(COMMANDS[name], plain).overrides)
        assert maker(config.get("trainer") or config.dataset)
    if page == "pretrain":
        exec(scripts[0], {})


def test_the_manual_shows_every_command():
    pages = (text for name, text in PAGES.items() if name != "help")
    assert {words[0] for text in pages for words in commands_of(text)} == set(COMMANDS)
