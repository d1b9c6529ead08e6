import shutil
from pathlib import Path

import pytest

from fractal_lab.cli.launching.parts import part_of


def files(folder):
    return {path.name: path.read_bytes() for path in Path(folder).glob("[!.]*") if path.is_file()}


def untimed(rows):
    return [{**row, "seconds": 0} for row in rows]


@pytest.mark.parametrize("first", [0, 1])
def test_the_parts_take_each_item_once_however_they_are_counted(first):
    shares = [part_of(f"{k}/3").of(range(10)) for k in range(first, first + 3)]
    assert sorted(item for share in shares for item in share) == list(range(10))


def test_a_part_that_is_none_is_refused(refused, triangle_file):
    for part in ("4/3", "1/0", "x", "3"):
        assert "part must be" in refused("generate", "count=2", f"part={part}")
    assert "no folder" in refused("invert", triangle_file, "part=1/2")
    assert "seed cannot be swept" in refused("generate", "count=2", "part=all/2", "seed=0,1")


def test_a_database_in_parts_is_that_of_one_run(cli):
    words = ["generate", "dataset=julia", "dataset.size=32", "count=10", "shard_size=2"]
    cli(*words, "out=whole")
    cli(*words, "part=all/2", "out=array")
    for _ in range(2):
        for part in ("2/3", "3/3", "1/3"):
            cli(*words, f"part={part}", "overwrite=true", "out=parts")
    assert files("whole") == files("array") == files("parts")


def test_a_folder_in_parts_ends_in_one_summary(cli, ends, triangle_file, results, no_search):
    Path("in").mkdir()
    for name in "abd":
        shutil.copy(triangle_file, f"in/{name}.png")
    Path("in/c.png").write_text("no picture")
    assert (
        ends("invert", "in", "out=whole")[0]
        == ends("invert", "in", "part=2/2", "out=parts")[0]
        == 1
    )
    assert [path.name for path in Path("parts").iterdir()] == ["a"]
    cli("invert", "in", "part=1/2", "out=parts")
    assert untimed(results.table("parts/summary.csv")) == untimed(
        results.table("whole/summary.csv")
    )


def test_an_evaluation_in_parts_is_that_of_one_run(cli, results, no_search):
    words = ["evaluate", "count=2", "size=64", "lpips=false", "maps=3", "method.effort=0.01"]
    cli(*words, "out=whole")
    assert "not yet done" in cli(*words, "part=1/2", "out=parts")
    cli(*words, "part=2/2", "out=parts")
    assert untimed(results.table("parts/table.csv")) == untimed(results.table("whole/table.csv"))
    assert files("parts")["gallery.png"] == files("whole")["gallery.png"]
