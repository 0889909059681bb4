import json

import numpy as np
import pytest

from cssmp_env import (
    ActiveLearning,
    InputError,
    InputNotice,
    Instance,
    Linear,
    load_instance,
    save_instance,
)
from cssmp_env.utils.limits import MAX_FILE_BYTES
from support import BUILT_IN_KINDS, FIXTURES, random_instance

DOCUMENT = {
    "format": "cssmp-instance",
    "version": 1,
    "budget": 10,
    "names": ["café", "naïve"],
    "probabilities": [[0.5, 0.5], [0.2, 0.8]],
    "costs": [[1, 4], [2, 7]],
    "objective": {
        "type": "topic_coverage",
        "weights": [0.6, 0.4],
        "topics": [[1.0, 0.0], [0.3, 0.7]],
    },
}
KNAPSACK = "3 10.5\n4 0.1\n5.5 10.4\n6 3.25\n"
BMCP = "m=2  n=3   knapsack size=5\n\nThe weight of 2 items\n2 4\n\n"
BMCP += "The profit of 3 elements\n1 10 100\n\nRelation matix\n1 1 0\n0 1 1\n"


@pytest.fixture
def load(tmp_path):
    def load(content):
        content = json.dumps(content) if isinstance(content, dict) else content
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        return load_instance(tmp_path / "file")

    return load


@pytest.mark.parametrize("kind", [*BUILT_IN_KINDS, "active-learning"])
def test_saving_and_loading_changes_no_bit(kind, tmp_path):
    instance = (
        random_instance(kind, 0)
        if kind in BUILT_IN_KINDS
        else ActiveLearning()(np.random.default_rng(0))
    )
    save_instance(instance, tmp_path / "a.json")
    assert load_instance(tmp_path / "a.json") == instance


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("linear", 5),
        ("coverage", 0.67),
        ("coverage-by-state", 0.67),
        ("facility", 23),
        ("fisher", 0.5),
    ],
)
def test_stored_version_1_files_open_whole(name, value):
    instance = load_instance(FIXTURES / "instance-v1" / f"{name}.json")
    assert instance.value(
        [2, 0] if name == "fisher" else [1, 2] if name != "facility" else [2, 1]
    ) == pytest.approx(value)
    assert (instance.names, instance.state_name(1, 2), instance.format_cost(instance.budget)) == (
        ("café", "b"),
        "high",
        "0.10",
    )
    assert list(instance.objective.metrics(np.array([1, 1]))) == ["test_error"] * (name == "fisher")


def test_saving_loses_nothing(tmp_path):
    path = tmp_path / "a.json"
    path.write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        save_instance(random_instance("linear", 0), path)
    with pytest.raises(InputError, match="only built-in objectives"):
        save_instance(random_instance("function", 0), path, overwrite=True)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 6}, "version 6, newer"),
        ({"overflow": "forfeit"}, 'overflow: this key needs "version": 2'),
        ({"version": 2, "scenario_weights": [1]}, "needs three axes"),
        ({"format": "other"}, "format: expected"),
        ({"budgett": 1}, "unknown key 'budgett'. Did you mean 'budget'"),
        (
            {"objective": {"type": "linear", "values": [[1, 2], [1, 2]], "extra": 1}},
            "objective: unknown key 'extra'",
        ),
        ({"objective": {"type": "lineer"}}, "Did you mean 'linear'"),
        ({"costs": [[1, 4], [2]]}, r"costs, item 1 \('naïve'\): has 1 entries"),
        ({"costs": [[1, float("nan")], [2, 7]]}, r"costs, item 0 \('café'\), state 2: NaN"),
        ({"costs": [[1, "4"], [2, 7]]}, r"costs\[0\]\[1\]"),
        ({"costs": [[1, True], [2, 7]]}, r"costs\[0\]\[1\]"),
        ({"probabilities": [[0.5, 0.4], [0.2, 0.8]]}, "item 0.*sum to 0.9"),
    ],
)
def test_a_faulty_document_names_the_file_and_the_place(load, changes, message):
    with pytest.raises(InputError, match=f"file: .*{message}"):
        load({**DOCUMENT, **changes})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ('{"format": "cssmp-instance",\n "version" 1}', "line 2, column 12"),
        ('{"budget": 1, "budget": 2}', "appears twice"),
        ("[" * 100_000, "nested deeper than the limit of 16"),
        ("item,state\na,b\n", "cssmp import"),
        ("3 10\n1 2\n3 4\n", "announces 3 items, but the file has 2"),
        ("1 10\n1 2\n3 4\n", "line 3: .*goes on"),
        ("2 10\n1 2\n3 x\n", "line 3, weight: 'x' is not a number"),
        ("2 10\n1 2\n3 1,234\n", "line 3, weight: '1,234' is ambiguous"),
        ("999999999999 10\n1 2\n", "above the limit of 1,000,000"),
        (BMCP.replace("0 1 1", "0 2 1"), "line 11, flag 2: expected 0 or 1"),
        (BMCP.replace("m=2  n=3", "m=900000 n=90000"), "above the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_other_faults(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content)


def test_a_huge_or_missing_file_is_refused_unread(tmp_path):
    with pytest.raises(InputError, match="cannot read it"):
        load_instance(tmp_path / "big")
    with open(tmp_path / "big", "wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 256 MiB"):
        load_instance(tmp_path / "big")


def test_rounded_probabilities_pass_with_a_notice(load):
    with pytest.warns(InputNotice, match="rescaled"):
        instance = load({**DOCUMENT, "probabilities": [[0.33, 0.66], [0.2, 0.8]]})
    assert instance.probabilities[0] == pytest.approx([1 / 3, 2 / 3])


def test_knapsack_decimals_are_scaled_exactly(load):
    expected = Instance(
        [[1]] * 3, [[10], [1040], [325]], 1050, Linear([[4], [5.5], [6]]), cost_decimals=2
    )
    assert load(KNAPSACK) == load(KNAPSACK + "1 1 0\n") == expected
    assert expected.legal([1, 0, 0])[1]


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ("2 10\n5 3\n4 {cost}\n", "line 3, weight"),
        ("one\nn 2\nc 10\nz 9\ntime 0\n1,5,3,1\n2,4,{cost},1\n-----\n", "line 7, weight"),
        (
            "m=2 n=1 knapsack size=10\ncosts\n3 {cost}\nprofits\n5\nmatrix\n1\n1\n",
            "line 3, cost 2",
        ),
    ],
)
def test_the_notice_about_rounding_names_the_file_and_the_line(tmp_path, text, place):
    path = tmp_path / "thirds.txt"
    path.write_text(text.format(cost="3.3333333333333333333"))
    with pytest.warns(InputNotice, match="costs were rounded up") as notices:
        load_instance(path)
    assert str(notices[0].message).startswith(f"{path}: {place}: 3.33")


def test_bmcp(load):
    instance = load(BMCP)
    assert (instance.costs.tolist(), instance.budget) == ([[2], [4]], 5)
    assert [instance.value(states) for states in ([1, 0], [0, 1], [1, 1])] == [11, 110, 111]


@pytest.mark.filterwarnings("ignore::cssmp_env.InputNotice")
@pytest.mark.parametrize(
    "text",
    [json.dumps(DOCUMENT, indent=1, ensure_ascii=False), KNAPSACK, BMCP],
    ids=["json", "knapsack", "bmcp"],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r", "\n\n"])
def test_encodings_and_line_ends(load, text, encoding, line_end):
    assert load(text.replace("\n", line_end).encode(encoding)) == load(text)


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        (KNAPSACK, KNAPSACK.replace(" ", ";").replace(".", ",")),
        (KNAPSACK, KNAPSACK.replace(" ", "\t").replace(".", ",")),
        (KNAPSACK, KNAPSACK.replace(" ", ",")),
        (
            json.dumps(DOCUMENT),
            json.dumps({**DOCUMENT, "version": 1.0, "budget": 1e1, "cost_decimals": 0.0}),
        ),
        (KNAPSACK, "My knapsack\n\n" + KNAPSACK),
        (BMCP, "A title\n" + BMCP.upper().replace("=", " = ")),
        (json.dumps(DOCUMENT), json.dumps({key.upper(): value for key, value in DOCUMENT.items()})),
    ],
)
def test_other_spellings(load, clean, typed):
    assert load(typed) == load(clean)
