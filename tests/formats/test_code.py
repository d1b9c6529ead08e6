import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import fractal_lab as fl
from fractal_lab.atomic import replacing
from fractal_lab.formats.classes import load_classes, save_classes
from fractal_lab.formats.codes.native import from_json
from fractal_lab.systems.classes import RandomClasses

MAP = {"matrix": [[0.5, 0], [0, 0.5]], "offset": [0.25, 0]}
SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3)
VALUES = st.recursive(SCALARS, lambda inner: st.lists(inner, max_size=3), max_leaves=8)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(2, 9), st.integers(0, 10**6))
def test_a_code_comes_back_bit_for_bit(count, seed):
    system = fl.sample_system(count, np.random.default_rng(seed))
    system.save("code.json")
    loaded = fl.load("code.json")
    assert np.array_equal(loaded.maps, system.maps)
    assert np.array_equal(loaded.probabilities, system.probabilities)


def test_a_code_keeps_its_dimension_name_and_frame():
    fl.IFS([np.eye(3) / 2], [[1, 2, 3]], name='é"\n', framed=True).save("code.json")
    loaded = fl.load("code.json")
    assert (loaded.offsets.tolist(), loaded.name, loaded.framed) == ([[1, 2, 3]], 'é"\n', True)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
def test_any_encoding_line_end_and_letter_case_is_read(encoding):
    text = json.dumps({"name": "Lévy", "Maps": [MAP]}, indent=1, ensure_ascii=False)
    Path("code.json").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    system = fl.load("code.json")
    assert (system.name, system.offsets.tolist()) == ("Lévy", [[0.25, 0]])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{"maps": [', "line 1"),
        ("[" * 100_000, "nested"),
        ("", "empty"),
        ("[1]", '"maps"'),
        (json.dumps({"maps": [{"matrix": [[1]]}]}), 'Map 1 needs "offset"'),
        (json.dumps({"maps": [{**MAP, "probability": 1}, MAP]}), "Map 2 has no"),
        (json.dumps({"maps": [MAP], "version": 2}), "Upgrade"),
        (json.dumps({"maps": [MAP], "format": "other"}), "format"),
    ],
    ids=lambda value: value[:20],
)
def test_a_broken_code_names_the_file_and_the_cause(content, cause):
    Path("code.json").write_text(content)
    with pytest.raises(fl.InputError, match=rf"code\.json.*{cause}"):
        fl.load("code.json")


@given(st.sampled_from(["matrix", "offset", "probability"]), VALUES, VALUES)
def test_any_value_gives_a_system_or_the_one_error(key, value, version):
    for content in ({"maps": [{**MAP, key: value}]}, {"maps": [MAP], "version": version}):
        try:
            system = from_json(content)
        except fl.InputError:
            continue
        assert np.isfinite(system.maps).all()
        assert system.probabilities.tolist() == [1]


def test_a_failed_write_leaves_the_earlier_file_and_nothing_else():
    def write_half():
        with replacing("code.json") as file:
            file.write(b"half")
            raise OSError(28, "No space left on device")

    Path("code.json").write_text("whole")
    with pytest.raises(fl.InputError, match="No space"):
        write_half()
    assert [(p.name, p.read_text()) for p in Path().iterdir()] == [("code.json", "whole")]


def test_a_class_set_comes_back_whole():
    classes = RandomClasses(3, 2)
    save_classes(classes, "classes.json")
    loaded = load_classes("classes.json")
    assert (loaded.names, loaded.size(2)) == (classes.names, 2)
    assert np.array_equal(loaded.system(2, 1).maps, classes.system(2, 1).maps)


def test_a_folder_of_fractaldb_files_gives_a_class_each():
    Path("00000.csv").write_text("0.1,0.2,0.3,0.4,5,6,0.25\n0.5,0,0,0.5,0,0,0.75\n")
    Path("00001.CSV").write_text("0.5,0,0,0.5,1,0,1\n")
    classes = load_classes(".")
    assert classes.names == ["00000", "00001"]
    assert classes.system(0, 0).maps[0].tolist() == [[0.1, 0.2, 5], [0.3, 0.4, 6]]
    assert classes.system(0, 0).probabilities.tolist() == [0.25, 0.75]
