import pytest

import mcfilter
from mcfilter.study.plan import expand, outline
from mcfilter.study.source import built_in
from tests.helpers import assert_same_tables

TEXT = """# Dämpfung
name = "damping"
model = "swing"
duration = 2.0
[parameters]
D = 0.3
[[cases]]
name = "light"
parameters = { M = 0.1 }
sweep = { Pm = [1.0, 2.0, 3.0] }
[[cases]]
name = "heavy"
duration = 3.0
parameters = { D = 0.9 }
[sweep]
phi = [100.0, 1.0]
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "study.toml").write_text(TEXT, encoding="utf-8")
    return tmp_path / "study.toml"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_encodings_and_line_ends(path, encoding):
    clean = outline(path, {}).document()
    path.write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    assert outline(path, {}).document() == clean


def test_cases_layer_over_the_file_and_overrides_over_both(path):
    cases = expand(outline(path, {}))
    assert [case.name for case in cases] == ["light"] * 6 + ["heavy"] * 2
    assert [(case.parameters["D"], case.parameters["M"]) for case in cases[5:7]] == [(0.3, 0.1), (0.9, 0.2)]
    pinned = expand(outline(path, {"parameters.D": 0.5, "parameters.phi": 7, "duration": 1}))
    assert len(pinned) == 4
    assert {(case.parameters["D"], case.parameters["phi"], case.settings.duration) for case in pinned} == {(0.5, 7, 1)}


def test_the_stored_study_reruns_the_run(path, tmp_path):
    first = mcfilter.run(
        path, out=tmp_path / "out", realizations=10, seed=3, overrides={"scheme": "euler"}, report=False
    )
    assert_same_tables(mcfilter.run(tmp_path / "out" / "study.toml"), first)


def test_a_model_object_serves_as_the_model():
    parameters = {"a": 1.0, "s": 0.5, "R": 0.1}
    table = {"states": ["x"], "drift": ["-a*x"], "diffusion": [["s"]], "observation": ["x"], "observation_noise": ["R"]}
    keys = {"initial": {"mean": [0], "covariance": [[1]]}, "realizations": 10}
    from_object = mcfilter.run(mcfilter.Study(model=mcfilter.Model(**table, parameters=parameters), **keys))
    assert_same_tables(from_object, mcfilter.run(mcfilter.Study(model=table, parameters=parameters, **keys)))


@pytest.mark.parametrize("name", built_in("studies"))
def test_built_in_studies_are_valid(name):
    assert expand(outline(name, {}))


def test_broken_toml_names_the_file_and_the_line(path):
    path.write_text("model = 'swing'\ndt = = 3\n")
    with pytest.raises(mcfilter.InputError, match=r"study\.toml.*line 2"):
        mcfilter.run(path)
