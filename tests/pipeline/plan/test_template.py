import re

import numpy as np
import yaml

import missel
from missel.options.config import Config
from missel.pipeline.plan.template import config_template
from missel.pipeline.store.model import predict_file, save_model
from tests.exports import patients, warned


def test_the_lines_that_init_suggests_end_the_warnings_and_reach_new_rows(tmp_path):
    rng, path = np.random.default_rng(1), tmp_path / "t.csv"
    smokes = rng.random(240) < 0.5
    table = patients().assign(
        smoker=np.where(smokes, "yes", "no"),
        per_day=np.where(smokes, rng.integers(1, 30, 240), np.nan),
        asthma=rng.choice(["x", ""], 240),
        q=rng.choice(["1", "2", "3", "1,2", "1,3", "2,3"], 240),
        mood=rng.choice([1, 2, 3, 4] * 5 + [8, 9], 240),
    )
    table["sbp"] += 15 * table["q"].str.contains("3") + 15 * (table["asthma"] == "x")
    header, *rows = table.assign(again=np.log(table["sbp"])).to_csv(index=False).splitlines()
    path.write_text("\n".join([header, "Your age?,Body mass,Pressure,,,,,,", *rows]))
    text = config_template("t", path, {}, "SBP")
    assert len(warned(missel.read_table(path))) == text.count("# Suspected") == 5

    accepted = re.sub(r'(?m)^( {4}| {8})# (\w+: [{[]")', r"\1\2", text)
    dataset = Config.parse(yaml.safe_load(accepted)).datasets["t"]
    frame, exclude = missel.read_table(path, **dataset.reading), dataset.analyses["main"].exclude
    chosen = missel.select_variables(frame, "sbp", exclude=exclude, distributions="normal")
    assert (chosen.selected, chosen.warnings) == (["age", "asthma", "q_3"], [])

    save_model(tmp_path, chosen, path.name, dataset.reading)
    row = int(np.argmax((table["q"] == "1,2") & (table["asthma"] == "")))
    (tmp_path / "new.csv").write_text(f"{header}\n{rows[row]}\n")
    found = predict_file(tmp_path, tmp_path / "new.csv", {})
    np.testing.assert_allclose(found, chosen.predict(frame[row : row + 1]))
