"""Whether a label affirms or denies, as `Disease` and `2. No disease` do."""

import re

_AFFIRMING = {
    "yes", "y", "true", "case", "cases", "died", "dead", "death", "deceased", "event", "positive",
    "pos", "+", "present", "checked", "abnormal", "unhealthy", "malignant", "ill", "sick",
    "diseased", "affected", "ja", "oui", "si", "sí", "sì", "sim", "tak", "ano", "да", "evet", "是",
    "有", "はい", "positiv", "positif", "positivo", "krank", "tot", "verstorben", "malade",
    "décédé", "enfermo", "muerto", "unwell", "expired",
}  # fmt: skip
_DENYING = {
    "no", "false", "none", "never", "absent", "absence", "negative", "neg", "-", "control",
    "controls", "ctrl", "healthy", "normal", "well", "alive", "living", "lived", "survived",
    "survivor", "censored", "benign", "unchecked", "unaffected", "nil", "nein", "non", "nee", "nej",
    "nei", "ei", "não", "nao", "nie", "ne", "nem", "нет", "hay\u0131r", "否", "无", "無", "いいえ",
    "negativ", "négatif", "negativo", "gesund", "sain", "sano", "vivant", "vivo", "lebend",
    "kontrolle", "témoin", "nope", "wnl", "hc", "unexposed", "uneventful", "unremarkable",
    "undetected", "uninfected", "untreated",
}  # fmt: skip
_ANSWERS = {
    "yes", "y", "true", "t", "ja", "j", "oui", "o", "si", "sí", "sì", "sim", "s", "tak", "да", "是",
    "no", "n", "false", "f", "nein", "non", "nee", "nej", "nei", "não", "nao", "nie", "нет", "否",
    "checked", "unchecked",
}  # fmt: skip
_NUMBERING = re.compile(r"^[(\[]?-?\d+\s*[.):=\],_ -]+\s*(?=\D)|\s*[(\[]-?\d+[)\]]$")
_NEGATION = re.compile(
    r"\b(no|not|non|never|without|free|absent|negative|neg|control|controls|healthy|keine?r?|nicht"
    r"|ohne|sans|pas|aucune?|sin|sem|não|geen|niet|ikke|ingen)\b|n't\b|-ve$|^non\w{4}|^normo",
)
_PREFIXES = ("no", "not", "non", "un", "in", "im", "ir", "dis", "a")


def bare(label: str) -> str:
    """A label in lower case, without its numbering, and with `NoDisease` as two words."""
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", _NUMBERING.sub("", label))
    return spaced.casefold().replace("_", " ").strip()


def polarity(label: str) -> int:
    """1 for a label that affirms, -1 for one that denies, and 0 for any other."""
    text = bare(label)
    if text in _AFFIRMING or text.startswith(("yes,", "yes ")):
        return 1
    return -1 if text in _DENYING or _NEGATION.search(text) else 0


def is_answer(label: str) -> bool:
    """Whether a label says yes or no, and not to what."""
    return bare(label) in _ANSWERS


def negates(label: str, other: str) -> bool:
    """Whether a label is the other one with a negation, as `notckd` is to `ckd`."""
    text, stem = (re.sub(r"\W", "", bare(one)) for one in (label, other))
    if len(stem) < 2:
        return False
    signed = bare(label).endswith("-") and bare(other).endswith("+") and text == stem
    return signed or text in {*(prefix + stem for prefix in _PREFIXES), f"{stem}free"}
