"""Sex in its usual codings."""

import re

from inlapy.io.labels.codes import code_key
from inlapy.io.labels.names import is_total, is_unknown, unmarked, words
from inlapy.io.reading import Reading, flag

_WORDS = {
    "female": re.compile(
        r"f|w|k|v|females?|wom[ae]n|girls?|weiblich|frauen|femmes?|feminin|mujer(es)?|femmine|donne|kvinn[eo]r"
        r"|kvinder|naiset|konur|vrouw(en)?|\u5973\u6027?"
    ),
    "male": re.compile(
        r"m|h|males?|m[ae]n|boys?|m.{1,2}nnlich|m.{1,2}nner|hommes?|masculin|hombres?|varones|maschi|uomini|menn"
        r"|m(ae|\u00e6)nd|mannen|miehet|karlar|\u7537\u6027?"
    ),
    "total": re.compile(
        r"t|b|both( sexes| genders)?|(fe)?males? (and )?(fe)?males?|(wo)?men and (wo)?men|persons|beide( geschlechter)?"
        r"|m [fw]|[fw] m|ambos sexos|\u7dcf\u6570"
    ),
    "unknown": re.compile(r"u|divers|unbestimmt|indeterminate"),
}
_WORD = re.compile(r"[^\W\d_]+")
# As in "all cancers, including female breast", which says nothing of the table's sex.
_ASIDE = re.compile(r"(?i)\b((in|ex)cl(uding|\.)|except)[^,;)\n]*")
_ISO_CODES = {"1": "male", "2": "female", "9": "unknown"}


def parse_sex(label: str) -> str | None:
    """female, male, total or unknown, or None for a label that is not a word for one of them."""
    text = words(re.sub(r"^[A-Z]+: ?|(?i: \((persons?|number)\))$", "", unmarked(label)))
    sex = next((sex for sex, pattern in _WORDS.items() if pattern.fullmatch(text)), None)
    return sex or ("total" if is_total(label) else "unknown" if is_unknown(label) else None)


def sex_words(text: str) -> list[str]:
    """The words of a title or a file's name that mean one sex. An initial could be anything, and Man is an island."""
    found = [word for word in _WORD.findall(_ASIDE.sub("", text)) if len(word) > 1 and word.lower() != "man"]
    return [word for word in found if any(_WORDS[sex].fullmatch(words(word)) for sex in ("female", "male"))]


def parse_sexes(labels: list[str], reading: Reading) -> list[str]:
    """The labels of one column. Those that could mean either sex are left as they are."""
    sexes = {label: parse_sex(label) for label in labels}
    initials = {words(label): label for label in labels}
    if "h" in initials and "m" in initials:
        sexes[initials["m"]] = "female"  # Hombres and mujeres.
    elif "v" in initials and "m" in initials:
        reading.note(
            "sex V was read as female and M as male, as in Dutch. If they are Spanish, name each with --label."
        )
    left = {label for label, sex in sexes.items() if sex is None}
    codes = set(map(code_key, left))
    if {"1", "2"} <= codes <= _ISO_CODES.keys():
        reading.note("sex 1 was read as male and 2 as female. If not, name each, as in --label sex:1=female.")
        sexes |= {label: _ISO_CODES[code_key(label)] for label in left}
    elif left:
        reading.note(
            f"the sexes {', '.join(sorted(left)[:5])} were left as they are. "
            f"Name each with {flag('label', f'sex:{min(left)}=SEX')}, where SEX is female, male or total."
        )
    return [sexes[label] or label for label in labels]
