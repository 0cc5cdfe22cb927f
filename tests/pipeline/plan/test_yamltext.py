import pytest

from missel.messages import InputError
from missel.pipeline.plan.yamltext import MAX_BYTES, parse_yaml, read_yaml


def test_labels_that_yaml_would_convert_stay_text():
    labels = ["no", "On", "010", "2024-01-01", "12:30", "1e3", "1_000", "=", "NULL", ".nan"]
    assert parse_yaml(f"[{', '.join(labels)}]", "x") == labels
    assert parse_yaml("{a: -9, b: 0.5, c: null, d: }", "x") == dict(a=-9, b=0.5, c=None, d=None)  # noqa: C408


def test_anchors_share_options():
    parsed = parse_yaml("a: &base {x: 1, y: 2}\nb: {<<: *base, y: 3}", "x")
    assert parsed["b"] == {"x": 1, "y": 3}


def multiplying(levels, copies):
    lines = [f"k{i}: &a{i} [{', '.join([f'*a{i - 1}'] * copies)}]" for i in range(1, levels)]
    return "\n".join(["k0: &a0 [x]", *lines])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\na: 3", "line 3.*'a' appears twice"),
        ("a: [1", "not valid YAML"),
        ("a: !!python/name:print", "not valid YAML"),
        (b"a: \xff", "not valid YAML"),
        ("[" * 5000, "deeper than the limit"),
        ("a: &a [*a]", "the limit"),
        (multiplying(levels=40, copies=1), "deeper than the limit"),
        (multiplying(levels=12, copies=10), "more than the limit"),
    ],
    ids=range(8),
)
def test_a_broken_or_boundless_config_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_yaml(text, "config.yaml")


def test_a_huge_file_is_not_parsed(tmp_path):
    (tmp_path / "x.yaml").write_bytes(b"#" * (MAX_BYTES + 1))
    with pytest.raises(InputError, match="larger than the limit"):
        read_yaml(tmp_path / "x.yaml")
