import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from experiments import load_scenario, scenario_text, scenarios
from experiments.scenario_files.loading import parse_overrides
from stockout import InputError, StockoutWarning

TEXT = 'model = "panic"\ntitle = "Café"\n[shock]\nsearch_cost = 47.5\n'


@pytest.mark.parametrize("name", scenarios())
def test_a_printed_scenario_reads_back_the_same(name, tmp_path):
    (tmp_path / "s.toml").write_text(scenario_text(name), encoding="utf-8")
    assert load_scenario(tmp_path / "s.toml") == load_scenario(name)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_however_it_was_saved(encoding, newline, tmp_path):
    (tmp_path / "s.toml").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    scenario = load_scenario(tmp_path / "s.toml")
    assert (scenario.title, scenario.shock.search_cost) == ("Café", 47.5)


def test_a_legacy_code_page_is_read_with_a_warning(tmp_path):
    (tmp_path / "s.toml").write_bytes(TEXT.encode("cp1252"))
    with pytest.warns(StockoutWarning, match="line 2 is not UTF-8"):
        assert load_scenario(tmp_path / "s.toml").title == "Café"


def test_omitted_parameters_are_the_built_ins_and_omitted_tables_are_none(tmp_path):
    for model in {name.split("-")[0] for name in scenarios()}:
        (tmp_path / "s.toml").write_text(f'model = "{model}"')
        scenario = load_scenario(tmp_path / "s.toml")
        assert scenario.parameters == load_scenario(model).parameters
        assert getattr(scenario, "shock", None) is None


@given(st.text())
def test_any_title_survives_printing(title):
    text = scenario_text(load_scenario("panic", {"title": title}))
    assert tomllib.loads(text)["title"] == title


@pytest.mark.filterwarnings("ignore:.*not UTF-8")
@given(st.binary(max_size=60) | st.text(max_size=60).map(lambda t: (TEXT + t).encode()))
def test_any_file_is_read_or_refused_clearly(tmp_path_factory, content):
    path = tmp_path_factory.mktemp("any") / "s.toml"
    path.write_bytes(content)
    try:
        assert load_scenario(path).model == "panic"
    except InputError as error:
        assert "s.toml" in str(error)


def test_overrides_are_typed():
    typed = ["a.b=1e3", "c=[1, 2]", "d=all-or-nothing", "e=true", "title=2020", "f=.5"]
    assert list(parse_overrides(typed).values()) == [
        1e3,
        [1, 2],
        "all-or-nothing",
        True,
        "2020",
        0.5,
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "must start with model"),
        ('model = "panik"', "did you mean 'panic'"),
        ("model = [1]", "unknown model"),
        ('model = "panic"\nformat = 2', "reads format 1"),
        ('model = "panic"\n[shok]', "shok: unknown key; did you mean 'shock'"),
        ('model = "panic"\nprice = 3', "parameters"),
        ('model = "panic"\nshock = 3', "must be a table"),
        ('model = "panic"\n[shock]\nstart = 0,5', "line 3.*decimal point"),
        ('model = "panic"\n[shock]\nstart = true', "shock.start: true or false"),
        ('model = "panic"\n[shock]\nstart = nan', "shock.start: must be"),
        ("model = panic", "put text in quotes"),
    ],
)
def test_bad_files(text, message, tmp_path):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(InputError, match=f"s.toml.*{message}"):
        load_scenario(tmp_path / "s.toml")
