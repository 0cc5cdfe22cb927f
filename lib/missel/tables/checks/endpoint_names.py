"""What registries and trials call their endpoints and times of follow-up."""

import re
import unicodedata
from functools import lru_cache

_UNITS = {
    "days": "days?|dy|tagen?|jours?|dias?|giorni|dag(en|ar|er|e)",
    "weeks": "weeks?|wks|wochen|semaines|semanas|settimane|weken",
    "months": "months?|mos?|mths?|monaten?|mois|meses|mesi|maanden|manader",
    "years": "years|yrs?|jahren?|ans|annees|anos|anni|jaren",
}
_SPAN = "|".join([*_UNITS.values(), "times?|zeit|temps|tiempo|tempo|tijd|tid|dauer|duree|delai"])
_DEATH = (
    r"death|dead|died|deceased|dth|mortality|vital ?stat(us)?|surviv(al|ed)|surv|srv|os|cod|dod"
    r"|(tumor|krebs)?tod(es[a-z]*)?|verstorben|sterbe[a-z]*|[a-z]*ue?berleben[a-z]*|deces|decede|dcd|survie"
    r"|statut vital|estado vital|muerte|fallecid[oa]|exitus|superviv[a-z]*|sobrevida|obito|morte"
    r"|decesso|sopravv[a-z]*|overl(eden|ijden|eving)|dss|css|bcss"
)
_RELAPSE = (
    r"(relaps|recurr?|progress)(e|ed|ence|ion)?|[a-z]*rezidiv|recidiv[a-z]*|rechute|recaida"
    r"|progres(ion|sao|sione)|(disease|event) free|new tumou?r event"
    r"|pf[si]|i?df[si]|[dl]?rf[si]|efs|d?mfs|ffs|tt[prf]|bcr|dor|ss[pr]|slp"
)
_CONTACT = (
    r"follow ?up|f ?u|fup|lfu|last (contact|seen|known|alive|visit|news)|lenfol"
    r"|(nach)?beobachtung[a-z]*|letzte[nr]? kontakt|suivi|dernieres nouvelles|seguim[i]?ento"
    r"|ultimo contacto|opfolg[a-z]*|uppfolj[a-z]*"
)
_STATUS = (
    r"status|stat|event|evt|ind|indicator|flag|cnsr|cens[a-z]*|statut|estado|stato|ereignis|evento"
)
_BASELINE = (
    r"prior|prev(ious)?|pre|hist(ory)?|hx|fam(ily|ilial)?|mother|father|parents?|maternal|paternal"
    r"|siblings?|spouse|baseline|risk|score|pred[a-z]*|prob[a-z]*|expected|index|rate|planned"
)
_CENSORING = (
    r"cnsr\d*|cens|censor(ed|ing|ship)?|[a-z]*zensiert|zensur|zensierung|censuree?"
    r"|censura(d[oa]|t[oa])?|gecensureerd|censurer[ae][dt]|цензур\w*|\w*(删失|打ち切り)\w*"
)
_ALIVE = r"alive|survived|survivor|living|event free|lebt|lebend|vivant|viv[oa]"
_NEGATED = r"not|non|un|no|nicht"


@lru_cache(maxsize=4096)
def spaced(name: str) -> str:
    """A name as words in lower case and without accents: `OS.time` and `osTime` as `os time`."""
    plain = re.sub("[\u0300-\u0308\u030a\u0327]", "", unicodedata.normalize("NFD", name))
    apart = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[a-z]{3})", " ", plain)
    text = " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFC", apart).casefold()))
    text = re.sub(r"\b(os|[pdre]fs|dss|dth)(?=dy|ev|mo|stat|cens|ind\b|fl)", r"\1 ", text)
    # As in `survtime` and `PFSMONTHS`.
    return re.sub(r"(?<=[a-z])(time|months|days|status|zeit|cnsr|censor)\b", r" \1", text)


def _has(words: str, name: str) -> bool:
    return bool(re.search(rf"\b({words})\b", spaced(name)))


def has_span(name: str) -> bool:
    """Whether it has a word for a length of time."""
    return _has(_SPAN, name)


def unit_of(name: str) -> str:
    return next((unit for unit, words in _UNITS.items() if _has(words, name)), "")


def has_status(name: str) -> bool:
    return _has(_STATUS, name)


def is_baseline(name: str) -> bool:
    """As `prior_relapse`, `father_died` and `death_risk` are, which are known at the start."""
    return _has(_BASELINE, name) and not _has("at risk", name)


def endpoint_of(name: str) -> str:
    """`death`, `relapse`, `contact` for the end of follow-up as such, or nothing."""
    if is_baseline(name):
        return ""
    kinds = (("relapse", _RELAPSE), ("death", _DEATH), ("contact", _CONTACT))
    return next((kind for kind, words in kinds if _has(words, name)), "")


def stem_of(name: str) -> str:
    """What a status and its time share, as `PFS_STATUS` and `days_to_pfs` do."""
    return " ".join(re.sub(rf"\b({_SPAN}|{_STATUS}|to|t|tt|in)\b", " ", spaced(name)).split())


def marks_censoring(name: str) -> bool:
    """Whether a 1 may well stand for no event, as it does in CDISC's `CNSR`."""
    return _has(f"{_CENSORING}|{_ALIVE}", name) and not _has(f"{_NEGATED}|dead", name)


def lists_reasons(name: str) -> bool:
    """Whether the values above 0 of such a flag are reasons for censoring. In R's tables `cens` is
    more often a status."""
    return marks_censoring(name) and not _has(f"cens|{_ALIVE}", name)


def may_end_follow_up(name: str) -> bool:
    """Whether it is named as the time or the date of a death, a relapse or a last contact."""
    return not name[-1:].isdigit() and bool(_QUICK.search(name) and endpoint_of(name))


_QUICK = re.compile(rf"{_SPAN}|dat[aeu]|dt|fecha|last|follow|dod", re.I)
"""Rules most of a wide table's names out at once."""
