"""Reading a saved rule. The file is data only: loading one never runs code from it."""

import json
from os import PathLike
from typing import Any

from allocgym.policies.rules.base import FORMAT, VERSION, MeanRule, Rule, Scope
from allocgym.policies.rules.guarantee import Guarantee
from allocgym.policies.rules.kriging import KrigingRule
from allocgym.policies.rules.selection import FixedRule, LinearRule, NearestRule
from allocgym.policies.rules.subset import SubsetRule
from allocgym.simmodels.covariates import Schema
from allocgym.simmodels.support import checks
from allocgym.simmodels.support.text import read_text

_KINDS: dict[str, type[Rule]] = {
    rule.kind: rule for rule in (FixedRule, NearestRule, LinearRule, KrigingRule)
}


def load_rule(path: str | PathLike[str]) -> Rule:
    """Read a rule that `Rule.save` wrote. The file is data only, so no code in it is run.

    Args:
        path: The JSON file.

    Returns:
        A rule that selects as the saved one did, with the same `guarantee`.

    Raises:
        ValueError: If the file is not a saved rule, or is in a newer format than this release's.

    Example:
        >>> from allocgym.envs import Task
        >>> from allocgym.policies import FixedRule, load_rule
        >>> FixedRule(Task(arms=["old", "new"]), arm=1).save("rule.json")
        >>> rule = load_rule("rule.json")
        >>> rule.arms[rule.select()[0]]
        'new'
    """
    try:
        document = json.loads(read_text(path, megabytes=100))
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"{path} is not a saved rule: it is not valid JSON ({error})") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f'{path} is not a saved rule: it lacks "format": "{FORMAT}"')
    try:
        return build_rule(document)
    except KeyError as error:
        raise ValueError(f"cannot read the rule in {path}: the entry {error} is missing") from None
    except (TypeError, ValueError) as error:
        raise ValueError(f"cannot read the rule in {path}: {error}") from None


def build_rule(document: dict[str, Any]) -> Rule:
    checks.format_version(document["version"], VERSION)
    scope = Scope(
        checks.labels("arms", list(document["arms"])),
        Schema.from_json(document["covariates"]),
        checks.flag("minimize", document["minimize"]),
    )
    kind = checks.one_of("kind of rule", document["kind"], [*_KINDS, SubsetRule.kind])
    if kind == SubsetRule.kind:
        rule: Rule = SubsetRule(scope, build_rule(document["parameters"]["rule"]))
    else:
        rule = _KINDS[kind]._from_parameters(scope, document["parameters"])
    if isinstance(rule, MeanRule) and "preference" in document["parameters"]:
        rule.preferring(document["parameters"]["preference"])
    if document["guarantee"] is not None:
        rule.guarantee = Guarantee(**document["guarantee"])
    return rule
