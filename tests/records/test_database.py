import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import fractal_lab as fl
from fractal_lab.formats.database import Database
from fractal_lab.records.makers import Graham, JuliaSets, LSystems

SMALL = ["generate", "dataset.size=30", "dataset.points=2000", "count=25", "shard_size=10"]


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.mark.parametrize(
    "maker", [Graham(size=30), JuliaSets(30), LSystems(30)], ids=lambda m: m.name
)
def test_a_database_holds_the_records_of_its_seed(cli, maker):
    cli(
        "generate",
        f"dataset={maker.name}",
        "dataset.size=30",
        "count=7",
        "shard_size=3",
        "seed=4",
        "out=db",
    )
    database = Database("db")
    for index in (0, 4, 6):
        (labels, picture), (expected, drawn) = database[index], maker.record(4, index)
        assert np.array_equal(picture, drawn * np.uint8(255) if maker.two_tone else drawn)
        assert all(np.array_equal(labels[name], expected[name]) for name in maker.fields.names)
    with pytest.raises(IndexError):
        database[7]


def test_the_summary_describes_the_records(cli):
    cli(*SMALL, "out=db")
    summary, rows = (
        json.loads(Path("db/summary.json").read_text()),
        np.concatenate(list(Database("db").labels())),
    )
    assert summary["pixels"]["mean"] == pytest.approx(rows["pixels"].mean())
    fewest = rows[np.argsort(rows["pixels"], kind="stable")[:20]]["maps"][..., :2]
    assert summary["|matrix coefficient|, fewest pixels"]["mean"] == pytest.approx(
        np.abs(fewest).mean()
    )


def test_parts_written_apart_equal_one_run(cli):
    assert "still owe 2 shards" in cli(*SMALL, "out=parts", "part=1/2")
    cli(*SMALL, "out=parts", "part=2/2")
    cli(*SMALL, "out=whole")
    assert contents("parts") == contents("whole")


def test_a_killed_run_continues_to_the_same_bytes(cli):
    words = ["generate", "dataset.size=64", "count=90", "shard_size=10"]
    process = subprocess.Popen(
        [Path(sys.executable).with_name("fractal-lab"), *words, "out=killed"]
    )
    while not Path("killed/shard-000001.bin").exists() and process.poll() is None:
        time.sleep(0.002)
    process.kill()
    process.wait()
    assert not Path("killed/shard-000008.bin").exists()
    Path("killed/.shard-000008.bin.0123.part").write_text("a draft that a kill left")
    cli(*words, "out=killed")
    cli(*words, "out=whole")
    assert contents("killed") == contents("whole")


def test_a_bad_database_is_named_and_a_damaged_shard_is_made_again(cli, refused):
    cli(*SMALL, "out=db")
    whole, train = contents("db"), ["train", "experiment=regress", "data.root=db"]
    assert "of 4 maps, but this run is for 2" in refused(*train)
    assert "too few" in refused(*train, "dataset.maps=4")
    assert "holds graham records" in refused("train", "experiment=julia", "data.root=db")
    assert "with seed=0, not 1" in refused(*SMALL, "out=db", "seed=1")
    for length in (len(whole["shard-000001.bin"]) - 1, 300, 0):
        Path("db/shard-000001.bin").write_bytes(whole["shard-000001.bin"][:length])
        assert "shard-000001.bin is truncated" in refused(*train)
    cli(*SMALL, "out=db")
    assert contents("db") == whole
    Path("db/shard-000002.bin").write_bytes(whole["shard-000002.bin"][:-9] + bytes(9))
    with pytest.raises(fl.InputError, match="damaged at record 24"):
        Database("db")[24]
    Path("db/database.json").write_text(
        whole["database.json"].decode().replace('"version": 1', '"version": 2')
    )
    assert "Upgrade" in refused(*train)
    assert "limit" in refused("generate", "dataset=lsystem", "dataset.depth=[1,25]", "count=1")
