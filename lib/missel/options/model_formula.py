"""The options that a model's formula stands for (Wilkinson and Rogers, 1973, as R has it).

To give a function a meaning, add it to `_RESPONSES` or `_ROLES`. What has none is refused by name.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import combinations, product
from typing import Any, NamedTuple

from missel.options.notation import Node, parse

EVERY_COLUMN = "."
HIGHEST_ORDER = 3
_COUNTS = (None, "poisson", "negative-binomial")
_INSTEAD = {
    "ns bs s pspline lspline poly": "Write rcs(x) for a spline, or x + I(x^2) for a square.",
    "log2 log10 log1p": "Write log(x) or log(x + 1), whose effect is per factor of e.",
    "frailty": "Write (1 | id).",
    "ar1 ar1h cs csh toep toeph ad adh sp_exp": "Write us(visit | id), which includes it.",
    "scale": "Write the column itself: it is standardised inside, and reported in its own units.",
    "relevel": "Name the reference level with the option 'reference'.",
    "cut ifelse": "Make the column with a 'threshold' or a 'recode' under 'derive'.",
}


class Variable(NamedTuple):
    """A column as a formula uses it."""

    column: str
    form: str = ""
    """`spline` or `square`, if it does not enter as it is."""


Crossing = tuple[Variable, ...]
"""A main effect, or an interaction of several variables."""


@dataclass
class Translation:
    given: Mapping[str, Any]
    """The options beside the formula."""
    implied: dict[str, Any] = field(default_factory=dict)
    removed: list[Crossing] = field(default_factory=list)
    levels: dict[tuple[str, ...], list[str]] = field(default_factory=dict)
    """The groups that have random effects, each with the columns of its slopes."""

    def imply(self, option: str, value: Any) -> None:
        for earlier in (self.given, self.implied):
            if option in earlier and str(earlier[option]) != str(value):
                again = "is given as" if earlier is self.given else "it also makes"
                raise ValueError(
                    f"it makes option {option!r} {value!r}, which {again} {earlier[option]!r}. "
                    "Keep one of them."
                )
        self.implied[option] = value

    def extend(self, option: str, values: Iterable[Any]) -> None:
        """Add to an option that is a list."""
        earlier = self.implied.get(option, self.given.get(option, ()))
        earlier = [earlier] if isinstance(earlier, str | int | float) else list(earlier)
        if added := [value for value in values if value not in earlier]:
            self.implied[option] = earlier + added

    def assign(self, option: str, column: str, value: Any) -> None:
        """Add to an option that holds a value for each column."""
        earlier = self.implied.get(option, self.given.get(option, {}))
        if not isinstance(earlier, Mapping) or earlier.get(column, value) != value:
            raise ValueError(f"it contradicts option {option!r} on {column!r}. Keep one of them.")
        self.implied[option] = {**earlier, column: value}


def with_formula_expanded(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options with what `formula` implies in its place."""
    given = dict(options)
    if (formula := given.pop("formula", None)) is None:
        return given
    model = Translation(given)
    try:
        if not isinstance(formula, str):
            raise ValueError(
                f"it should be one text, such as 'y ~ age + sex', not {formula!r:.60}."
            )
        tree = parse(formula)
        if not tree.is_operator("~") or len(tree.operands) != 2:
            raise ValueError("it needs an outcome, one ~ and the terms, as in y ~ age + sex.")
        _read_response(tree.operands[0], model)
        _imply_terms(_terms(tree.operands[1], model, alone=True), model)
        _imply_groups(model)
    except ValueError as error:
        raise ValueError(f"formula: {error}") from None
    except RecursionError:
        raise ValueError(
            "formula: it alternates + and - too often. Put each sign's together."
        ) from None
    return given | model.implied


def _refused(node: Node, advice: str = "") -> ValueError:
    if node.kind == "call" and not advice:
        found = (text for names, text in _INSTEAD.items() if node.value in names.split())
        advice = next(found, "Make such a column in the table, or under 'derive'.")
    return ValueError(f"{node.written[:60]} is not supported. {advice}".strip())


def arguments_of(call: Node, names: str, least: int = 1) -> list[Node]:
    """A call's arguments in the order of their `names`, whether or not it names them."""
    slots: dict[str, Node | None] = dict.fromkeys(names.split())
    named = [own.operands for own in call.operands if own.is_operator("=")]
    for key, *_, value in named:
        if slots.get(key.value, value) is not None:
            raise _refused(call, f"It takes no argument {key.written!r} here.")
        slots[key.value] = value
    bare = [own for own in call.operands if not own.is_operator("=")]
    free = [name for name, value in slots.items() if value is None]
    if len(bare) > len(free) or len(call.operands) < least:
        raise _refused(call, f"Its arguments are: {', '.join(slots)}.")
    slots |= dict(zip(free, bare, strict=False))
    return [value for value in slots.values() if value is not None]


def column_of(node: Node) -> str:
    """A name, or `log(x)` or `log(x + 1)`, which `tables.logarithms` adds to the table."""
    if node.kind in ("name", "text"):
        return node.value
    if not node.is_call("log"):
        raise _refused(node, "" if node.kind == "call" else "A column's name belongs there.")
    (inner,) = arguments_of(node, "x")
    if inner.is_operator("+") and len(inner.operands) == 2:
        name, shift = sorted(inner.operands, key=lambda own: own.kind == "number")
        if name.kind in ("name", "text") and shift.kind == "number":
            return f"log({name.value} + {shift.value})"
    if inner.kind not in ("name", "text"):
        raise _refused(node, "Write log(x) or log(x + 1), or make the column under 'derive'.")
    return f"log({inner.value})"


def _read_response(node: Node, model: Translation) -> None:
    if node.kind == "call" and node.value in _RESPONSES:
        _RESPONSES[node.value](node, model)
    elif node.is_operator("=="):
        raise _refused(node, "Name the value that counts with the option 'event'.")
    else:
        model.imply("outcome", _typed(node, model))


def _survival(call: Node, model: Translation) -> None:
    *times, status = arguments_of(call, "time time2 event", least=2)
    for role, node in zip(("time", "entry"), reversed(times), strict=False):
        model.imply(role, column_of(node))
    if status.is_operator("==") and len(status.operands) == 2:
        status, event = status.operands
        if event.operands:
            raise _refused(event, "Compare the status with one value, as in status == 2.")
        model.imply("event", event.value)
    elif status.kind == "operator":
        raise _refused(status, "Write status == 2, or make the event's column under 'derive'.")
    elif status.is_call("factor", "as.factor"):  # R takes a factor's levels as competing events.
        (status,) = arguments_of(status, "x")
        model.imply("competing", model.given.get("competing", EVERY_COLUMN))
    model.imply("outcome", column_of(status))


def _offset(call: Node, model: Translation) -> None:
    (node,) = arguments_of(call, "object")
    name = column_of(node)
    if node.is_call("log") and model.given.get("family") in _COUNTS and "time" not in model.implied:
        (inner,) = arguments_of(node, "x")
        if not inner.operands:
            return model.imply("person_time", inner.value)
    return model.imply("offset", name)


def _strata(call: Node, model: Translation) -> None:
    """Without a time, it is as in R's `clogit`."""
    timed = "time" in model.implied or "time" in model.given
    model.imply("baseline_strata" if timed else "matched", column_of(*arguments_of(call, "x")))


def _successes(call: Node, model: Translation) -> None:
    successes, failures = arguments_of(call, "successes failures", least=2)
    model.imply("outcome", name := column_of(successes))
    if not failures.is_operator("-"):
        return model.imply("failures", column_of(failures))
    if len(failures.operands) != 2 or column_of(failures.operands[1]) != name:
        raise _refused(failures, "Write cbind(successes, failures) or cbind(y, trials - y).")
    return model.imply("trials", column_of(failures.operands[0]))


def _cluster(call: Node, model: Translation) -> None:
    model.imply("clusters", column_of(*arguments_of(call, "x")))


def _random_effects(bar: Node, model: Translation) -> None:
    effects, groups, *more = bar.operands
    if more or bar.value == "||":
        raise _refused(bar, "Slopes are correlated with their intercept, as in (1 + month | id).")
    slopes = effects.operands if effects.is_operator("+") else [effects]
    slopes = [own for own in slopes if own.written != "1"]
    if any(own.kind in ("number", "operator") for own in slopes):
        raise _refused(bar, "Write an intercept and any columns, as in (1 + month | id).")
    if groups.is_operator("/") and slopes:
        raise _refused(bar, "Only inner groups have slopes: (1 | site) + (1 + month | site:id).")
    names = _group_names(groups)
    model.levels |= {names: [_typed(own, model) for own in slopes] + model.levels.get(names, [])}
    if groups.is_operator("/"):
        model.levels.setdefault(names[:1], [])


def _unstructured(call: Node, model: Translation) -> None:
    (bar,) = arguments_of(call, "x")
    if not bar.is_operator("|") or len(bar.operands) != 2 or bar.operands[1].is_operator("/"):
        raise _refused(call, "Write us(visit | id). All arms share one covariance.")
    model.imply("visits", _typed(bar.operands[0], model))
    model.levels.setdefault(_group_names(bar.operands[1]), [])


def _group_names(groups: Node) -> tuple[str, ...]:
    nodes = groups.operands if groups.is_operator("/", ":") else [groups]
    if len(nodes) > 2 or any(own.kind not in ("name", "text") for own in nodes):
        raise _refused(groups, "Name one column of groups, or two as in (1 | site/id).")
    return tuple(own.value for own in nodes)


def _imply_groups(model: Translation) -> None:
    """One level, or an inner one whose outer column has an intercept or is a predictor."""
    if not model.levels:
        return
    *outer, inner = sorted(model.levels, key=len)
    if outer and (len(outer) > 1 or len(inner) < 2 or outer[0][0] not in inner or outer[0][1:]):
        raise ValueError("crossed groups are not supported. Write nested ones as (1 | site/id).")
    if outer and model.levels[outer[0]]:
        raise ValueError("only inner groups have slopes: (1 | site) + (1 + month | site:id).")
    fixed = [name for name in inner if name in model.implied.get("predictors", ())]
    first = list(outer[0]) if outer else fixed
    if len(inner) > 1 and len(first) != 1:
        raise ValueError(
            f"{':'.join(inner)} needs the outer column as (1 | {inner[0]}) or as a predictor."
        )
    if outer and first[0] in fixed:
        raise ValueError(f"{first[0]} is both a predictor and a random intercept. Remove one.")
    model.imply("groups", list(dict.fromkeys([*first, *inner])) if inner[1:] else inner[0])
    model.extend("random_slopes", model.levels[inner])


_RESPONSES: dict[str, Callable[[Node, Translation], None]] = {
    "Surv": _survival,
    "cbind": _successes,
}
_ROLES: dict[str, Callable[[Node, Translation], None]] = {
    "offset": _offset,
    "strata": _strata,
    "cluster": _cluster,
    "|": _random_effects,
    "||": _random_effects,
    "us": _unstructured,
}
"""What stands among the terms and is none."""


def _terms(node: Node, model: Translation, alone: bool = False) -> list[Crossing]:
    """`alone` is whether the node is added to the model, and not crossed or taken away."""
    if node.kind in ("call", "operator") and node.value in _ROLES:
        if not alone:
            raise _refused(node, "It can only be added to the other terms, with +.")
        _ROLES[node.value](node, model)
        return []
    if node.kind == "number":
        if node.value != "1" or not alone:
            raise ValueError(f"every model has an intercept. Remove the term {node.written}.")
        return []
    if node.is_operator("."):
        return [(Variable(EVERY_COLUMN),)]
    if node.kind != "operator":
        return [(_variable(node, model),)]
    first, *others = node.operands
    if node.is_operator("(", "+"):
        return _distinct(term for own in node.operands for term in _terms(own, model, alone))
    if node.is_operator("-"):
        kept = _terms(first, model, alone) if others else []
        gone = [term for own in others or [first] for term in _terms(own, model)]
        model.removed += gone
        return [term for term in kept if set(term) not in map(set, gone)]
    terms = _terms(first, model)
    if node.is_operator("^", "**"):
        if [own.written for own in others] not in (["2"], ["3"]) or len(terms) < 2:
            raise _refused(node, "Write (a + b + c)^2 for all pairs, or x + I(x^2) for a square.")
        factors = [terms] * (int(others[0].value) - 1)
    elif node.is_operator("*", ":"):
        factors = [_terms(own, model) for own in others]
    else:
        raise _refused(node, "Terms are joined by +, -, *, : and ^. For a / b write a * b.")
    for factor in factors:
        crossed = [tuple(dict.fromkeys(a + b)) for a, b in product(terms, factor)]
        terms = _distinct(crossed if node.value == ":" else [*terms, *factor, *crossed])
        for term in (term for term in terms if len(term) > HIGHEST_ORDER):
            raise ValueError(
                f"{_written(term)} is not supported. An interaction has at most three."
            )
    return terms


def _distinct(terms: Iterable[Crossing]) -> list[Crossing]:
    found: dict[frozenset[Variable], Crossing] = {}
    for term in terms:
        found.setdefault(frozenset(term), term)
    return list(found.values())


def _typed(node: Node, model: Translation) -> str:
    if not node.is_call("factor", "as.factor"):
        return column_of(node)
    name = column_of(*arguments_of(node, "x"))
    model.assign("types", name, "categorical")
    return name


def _variable(node: Node, model: Translation) -> Variable:
    if node.is_call("rcs", "spline"):
        inner, *count = arguments_of(node, "x parms")
        if count and count[0].written not in ("3", "4", "5"):
            raise _refused(node, "A spline has 3, 4 or 5 knots, at the usual percentiles.")
        if count:
            model.assign("knots", column_of(inner), int(count[0].value))
        return Variable(column_of(inner), "spline")
    if node.is_call("I"):
        (inner,) = arguments_of(node, "x")
        if not inner.is_operator("^", "**") or [n.written for n in inner.operands[1:]] != ["2"]:
            raise _refused(node)
        return Variable(column_of(inner.operands[0]), "square")
    return Variable(_typed(node, model))


def _written(term: Crossing) -> str:
    forms = {"": "{}", "spline": "rcs({})", "square": "I({}^2)"}
    return ":".join(forms[own.form].format(own.column) for own in term)


def _imply_terms(terms: list[Crossing], model: Translation) -> None:
    if "predictors" in model.given:
        raise ValueError("it names the predictors. Remove option 'predictors'.")
    columns = [own.column for own, *others in terms if not others and own.form != "square"]
    columns, every = list(dict.fromkeys(columns)), EVERY_COLUMN in columns
    gone = [own.column for own, *others in model.removed if not others and not own.form]
    gone = [name for name in gone if name not in columns]
    held = {frozenset(term) for term in terms} | {frozenset([Variable(name)]) for name in columns}
    for term in terms:
        _check_crossing(term)
        lower = [own for size in range(1, len(term)) for own in combinations(term, size)]
        lower += [(Variable(term[0].column),)] * (term[0].form == "square")
        for own in (own for own in lower if frozenset(own) not in held):
            if not every or len(own) > 1 or own[0].column in gone:
                raise ValueError(
                    f"{_written(term)} enters a model only beside {_written(own)}. Add that, as "
                    "a * b stands for a + b + a:b."
                )
            columns += [own[0].column] * own[0].column.startswith("log(")
    if not columns:
        raise ValueError("it has no predictor. Name one, or write . for every column.")
    if columns != [EVERY_COLUMN]:
        model.imply("predictors", list(dict.fromkeys(columns)))
    model.extend("exclude", gone if every else ())
    model.extend("splines", (term[0].column for term in terms if term[0].form == "spline"))
    products = [term * 2 if term[0].form == "square" else term for term in terms]
    model.extend("interactions", ([own.column for own in term] for term in products if term[1:]))


def _check_crossing(term: Crossing) -> None:
    for own in term if len(term) > 1 else ():
        if own.column == EVERY_COLUMN:
            raise ValueError(f"{_written(term)} is not supported. Name the columns that interact.")
        if own.form:
            straight = _written(tuple(Variable(other.column) for other in term))
            raise ValueError(
                f"{_written(term)} is not supported. Only a column's straight line interacts: "
                f"write {_written((own,))} + {straight.replace(':', ' * ')}."
            )
