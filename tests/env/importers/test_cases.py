import numpy as np
import pytest

from cssmp_env import InputError, InputNotice, import_table

WIDE = "case,a,b\n1,yes,yes\n2,no,no\n3,yes,\n"
pytestmark = pytest.mark.filterwarnings("ignore::cssmp_env.InputNotice")


@pytest.fixture
def read(tmp_path):
    def read(cases, names="ab", **options):
        rows = "".join(f"{name},no,1,0\n{name},yes,1,1\n" for name in names)
        (tmp_path / "items").write_text("item,state,cost,value\n" + rows)
        (tmp_path / "cases").write_text(cases)
        return import_table(tmp_path / "items", 2, cases=tmp_path / "cases", **options)

    return read


def test_each_case_is_blurred_towards_the_smoothed_shares(read):
    yes_a, yes_b = (2 + 1) / (3 + 2), (1 + 1) / (2 + 2)
    expected = [
        [0.8 + 0.2 * yes_a, 0.8 + 0.2 * yes_b],
        [0.2 * yes_a, 0.2 * yes_b],
        [0.8 + 0.2 * yes_a, yes_b],
    ]
    instance = read(WIDE, blur=0.2)
    assert instance.scenario_probabilities[:, :, 1] == pytest.approx(np.array(expected))
    assert instance.scenario_weights == pytest.approx([1 / 3] * 3)


@pytest.mark.parametrize(
    "cases",
    [
        "case,item,state\n1,a,yes\n2,b,no\n1,b,yes\n2,a,no\n3,a,yes\n",
        "B;A\r\nYes;YES\r\nno;no\r\nNA;yes\r\n",
        "Faults of 2026\n\n" + WIDE.replace(",", "\t"),
    ],
)
def test_other_forms_give_the_same_instance(read, cases):
    assert read(cases) == read(WIDE)


@pytest.mark.parametrize(
    ("cases", "message"),
    [
        (WIDE.replace("no,no", "no,maybe"), "row 3, column 'b'.*'maybe'"),
        ("case,item,state\n1,a,yes\n1,a,no\n", "row 3: the case '1' already has"),
        ("case,item,state\n1,c,yes\n", "row 2, column 'item'"),
        ("case,a,b\n1,yes,no\n", "a single case"),
    ],
)
def test_faults_name_their_place(read, cases, message):
    with pytest.raises(InputError, match=message):
        read(cases)


@pytest.mark.parametrize(
    ("noise", "verdict"),
    [(0.02, r"blur of 0\.0.* cases better than"), (0.5, r"blur of 0\.9.* cases (about|worse)")],
)
def test_cross_validation_tells_dependence_from_noise(read, noise, verdict):
    rng, names = np.random.default_rng(0), "abcdefghijkl"
    works = (rng.random((200, 1)) < 0.5) ^ (rng.random((200, len(names))) < noise)
    with pytest.warns(InputNotice, match=verdict):
        read("\n".join(map(",".join, [names, *np.where(works, "yes", "no")])), names)


def test_under_best_the_blur_does_not_make_hopeless_cases_look_solvable(read):
    # Half the cases are hopeless. In the others items work at random, which on its own calls for much blur.
    rng, names = np.random.default_rng(0), "abcdefghijklmnopqrst"
    works = (np.arange(200)[:, None] % 2 == 0) & (rng.random((200, len(names))) < 0.6)
    cases = "\n".join(map(",".join, [names, *np.where(works, "yes", "no")]))
    fails = read(cases, names, payoff="best").scenario_probabilities[:, :, 0]
    assert 1 - fails.prod(axis=1).mean() == pytest.approx(0.5, abs=0.05)
