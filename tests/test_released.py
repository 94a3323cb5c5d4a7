"""What was written against a release still works: calls, commands, ids, rules and stores."""

import inspect
import json
import runpy
import shutil

import gymnasium
import pandas as pd
import pytest

from allocgym.policies import load_rule
from toolkit import ROOT, case

FOLDER = ROOT / "tests" / "released" / "50f1549"
RECORD = runpy.run_path(str(FOLDER / "record.py"))
RELEASED = json.loads((FOLDER / "surface.json").read_text("utf-8"))
SELECTIONS = runpy.run_path(str(ROOT / "tests" / "released" / "a02dab1" / "record.py"))


def parameters(signature):
    return list(inspect.signature(eval(f"lambda {signature[1:-1]}: None")).parameters.values())


def accepts_every_call(old, new):
    """Whether each call that fits the old signature fits the new one, with the same meaning."""
    old, new = parameters(old), parameters(new)
    now, kinds = {p.name: p for p in new}, {p.kind for p in new}
    for place, p in enumerate(old):
        if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            kept = p.kind in kinds
        elif p.kind == p.KEYWORD_ONLY:
            kept = p.name in now and now[p.name].kind in (p.KEYWORD_ONLY, p.POSITIONAL_OR_KEYWORD)
        else:
            kept = [(q.name, q.kind) for q in new[place : place + 1]] == [(p.name, p.kind)]
        if not kept:
            return False
    return required(new) <= required(old)


def required(parameters):
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return {p.name for p in named if p.default is p.empty}


@pytest.mark.parametrize(
    ("new", "accepted"),
    [
        ("(a, b=0, c=0, *, k=0, more=0)", True),
        ("(a=0, b=0, k=0)", True),
        ("(a, c=0, b=0, *, k=0)", False),
        ("(a, *, b=0, k=0)", False),
        ("(a, b, *, k=0)", False),
        ("(a, b=0, *, k=0, more)", False),
        ("(a, b=0, *, renamed=0)", False),
    ],
)
def test_a_signature_may_only_grow(new, accepted):
    assert accepts_every_call("(a, b=0, *, k=0)", new) == accepted


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_name_keeps_its_members_and_parameters(name):
    package, _, last = name.rpartition(".")
    assert name in RECORD["IN_USE"] or last in RECORD["find"](package).__all__
    old, new = RELEASED["names"][name], RECORD["describe_name"](RECORD["find"](name))
    assert old.keys() - new.keys() == set()
    for member, signature in old.items():
        if signature is not None:
            assert new[member] is not None, f"{member} is no longer a method"
            assert accepts_every_call(signature, new[member]), (member, signature, new[member])


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_a_command_keeps_its_arguments_and_flags(command):
    old, new = RELEASED["commands"][command], RECORD["describe_commands"]()[command]
    assert new["arguments"][: len(old["arguments"])] == old["arguments"]
    assert old["flags"].items() <= new["flags"].items()
    assert set(new["required"]) <= set(old["required"])


@pytest.mark.parametrize("name", RELEASED["ids"])
def test_an_id_keeps_its_spaces_and_keywords(name):
    old, new = RELEASED["ids"][name], RECORD["describe_id"](name)
    assert set(old["keywords"]) <= set(new["keywords"])
    assert new | {key: old[key] for key in ("keywords", "observation")} == old
    space = gymnasium.make(name).observation_space  # A saved model compares it with its own.
    saved = gymnasium.spaces.Box(-1e18, 1e18, space.shape, space.dtype)
    assert RECORD["describe_space"](saved) == old["observation"]
    assert saved == space


@pytest.mark.parametrize("kind", ["fixed", "nearest", "linear", "kriging"])
def test_a_saved_rule_loads_and_chooses_the_same(kind):
    path, choices = FOLDER / "rules" / f"{kind}.json", pd.read_csv(FOLDER / "rules" / "choices.csv")
    rule = load_rule(path)
    assert [rule.arms[arm] for arm in rule.select(choices[["age", "site"]])] == list(choices[kind])
    saved = json.loads(path.read_text("utf-8"))["guarantee"] or {}
    assert {name: getattr(rule.guarantee, name) for name in saved} == saved


@pytest.mark.slow
def test_a_study_file_gives_the_same_rows(tmp_path):
    old = pd.read_csv(FOLDER / "study.csv")
    pd.testing.assert_frame_equal(RECORD["run_study"](tmp_path)[old.columns], old)


@pytest.mark.parametrize(
    "name", [case(name, slow="workers" in name) for name in SELECTIONS["RUNS"]]
)
def test_a_store_of_select_gives_its_calls_back_and_goes_on_from_them(name, tmp_path):
    held = json.loads((SELECTIONS["HERE"] / "calls.json").read_text("utf-8"))[name]
    shutil.copy(SELECTIONS["HERE"] / f"{name}.sqlite", tmp_path)
    assert SELECTIONS["calls_of"](SELECTIONS["run"](name, tmp_path)) == held
    longer = SELECTIONS["calls_of"](SELECTIONS["run"](name, tmp_path, times=2))
    assert longer[: len(held)] == held
    assert len(longer) == 2 * len(held)
