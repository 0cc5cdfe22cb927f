import re
import subprocess
import sys
from importlib import import_module

import pytest

from missel.messages import InputError
from missel.options.studies import OwnStudy, PaperStudy
from missel.pipeline.plan.fingerprint import WORKFLOW
from missel.studies.catalogue import DESIGNS, PAPERS, SHI, Group, count_replicates, matching

TOPICS = list(dict.fromkeys(group.topic for group in DESIGNS.values()))


@pytest.mark.parametrize("topic", TOPICS, ids=lambda topic: topic.module)
def test_the_catalogue_lists_each_modules_designs_and_each_has_the_default(topic):
    studies = import_module(f"missel.studies.{topic.module}").STUDIES
    assert set(studies) == {name for name, group in DESIGNS.items() if group.topic == topic}
    assert topic.method in {arm.name for study in studies.values() for arm in study.arms}
    for study in studies.values():
        measures = {measure.name for measure in study.measures}
        assert topic.measure in measures
        assert "default" in [arm.name for arm in study.arms]
        assert all(arm.published.keys() <= measures for arm in study.arms)


def test_a_name_gives_one_design_and_a_beginning_gives_all_that_have_it():
    assert matching("zhao-s1") == ["zhao-s1"]
    assert matching("shi-2a") == ["shi-2a-n300", "shi-2a-n600"]
    assert matching("gems-m*-p500-10") == [f"gems-m{model}-p500-10" for model in (1, 2, 3)]
    assert {name.split("-")[0] for name in matching("all")} == set(PAPERS)


@pytest.mark.parametrize(("typed", "meant"), [("zao", "zhao"), ("Shi-2a-300", "shi-2a-n300")])
def test_a_wrong_name_gets_the_nearest(typed, meant):
    with pytest.raises(InputError, match=f"Did you mean '{meant}'"):
        matching(typed)


def test_a_later_entry_overrides_and_zero_leaves_a_design_out():
    entries = {"w3": None, "shi-2a": 7, "shi-2b": "paper", "shi-*-n600": 0}
    assert count_replicates(entries, 3) == {"shi-2a-n300": 7, "shi-2b-n300": 200, "w3": 3}
    with pytest.raises(InputError, match="Every design has 0 replicates"):
        count_replicates({"zhao": None}, 0)


def test_planning_a_study_loads_no_numerical_library():
    code = "import sys, missel.pipeline.plan.studies; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_manual_lists_every_design_and_key():
    cells = re.findall(r"^\| (`.*?) \|", (WORKFLOW / "docs" / "studies.md").read_text(), re.M)
    words = set(re.findall(r"`(.*?)`", " ".join(cells)))
    listed = {name for word in words if "{" in word for name in Group(SHI, word, 0, 0).names}
    assert listed == set(DESIGNS)
    assert words >= OwnStudy.model_fields.keys() | PaperStudy.model_fields.keys()
