from pathlib import Path

import torch

from fractal_lab.cli.checking import tasks
from fractal_lab.cli.main import main


def test_every_operator_and_task_is_reported_and_nothing_is_left(cli):
    rows = [line.split("|") for line in cli("check", "devices=cpu").splitlines()]
    passed = [row for row in rows if len(row) > 2 and row[-2].strip() == "ok"]
    assert len(passed) == 8 + len(tasks.TASKS)
    assert [" torch ", torch.__version__[:4]] in [
        [row[1][:7], row[2][1:5]] for row in rows if row[2:]
    ]
    assert not any(Path().iterdir())


def test_a_task_that_fails_is_in_the_report(monkeypatch, capsys, refused):
    def broken():
        raise RuntimeError(f"no {Path.home() / 'file'}\nmore")

    monkeypatch.setattr(tasks, "TASKS", {"Broken": broken})
    assert main(["check", "out=report.md"]) == 1
    assert "RuntimeError: no ~/file" in (report := Path("report.md").read_text())
    assert capsys.readouterr().out == report
    assert "report.md exists" in refused("check", "out=report.md")
    assert "finds here: cpu" in refused("check", "devices=cuda:99")


def test_a_torchvision_that_does_not_load_is_named_with_its_cure(python):
    Path("torchvision.py").write_text("raise RuntimeError('operator nms does not exist')")
    script = "import sys; from fractal_lab.cli.main import main; sys.path.insert(0, '.')"
    ended = python("-c", f"{script}; print(main(['check']))")
    assert "| torch " in ended.stdout
    assert "nms does not exist" in ended.stderr
    assert "from one index" in ended.stderr
