"""What columns are called, in the languages of the offices that publish them."""

import re
import unicodedata
from collections.abc import Iterable

from inlapy.errors import DataError, unknown

AXES = ("age", "year")
MEASURES = ("deaths", "exposure")
BOUNDS = ("deaths_low", "deaths_high")
AMOUNTS = (*MEASURES, *BOUNDS)
CORE = ("age", "age_width", "year", "year_width", *AMOUNTS)

# Patterns match a whole folded name. A dot stands where an umlaut may have been damaged. The first match counts.
_PATTERNS = {
    "derived": r"(crude |age (adjusted|specific|standardi[sz]ed) |death |mortality |incidence )?rates?( per .*)?|asr"
    r"|.*\b(standard error|confidence interval)\b.*|(lower|upper) ci|(percent )?of total .*|standard population",
    "remark": r"notes?|footnotes?|(obs )?flags?( and footnotes)?|obs status|conf status|dataflow|last update|freq"
    r"|remarks?|comments?|(an|be)merkung(en)?"
    r"|time frequency|structure( id| name)?|observation (status|value).*|confidentiality status.*|openinterval",
    "age": r"(\w+ year |\w+ )?(ages?|age ?(group|grp|gr|class|band|cat|category|range)s?)( codes?| labels?)?"
    r"|age (recode|at|in|of|years|start|from|lower|\d).*|alter|alters(jahre?|gruppen?|klassen?)\b.*"
    r"|(grupos? de )?edad|(classe|groupe|tranche) d age|alder|leeftijd|eta|idade",
    "year": r"(calendar |diagnosis |death |registration )?(years?|yr|periods?)( codes?| labels?)?|time( period)?"
    r"|years? of (death|diagnosis|dx|registration|incidence|occurrence).*|(berichts|diagnose|sterbe|kalender)?jahre?"
    r"|zeit(raum)?|stichtag|annee|periode|ano|periodo|anno|ar|jaar|vuosi|rok",
    "sex": r"(sex|gender)( codes?| labels?)?|geschlecht|sexe|sexo|sesso|kon|kjonn|geslacht",
    "deaths": r"((number|no|num|n|total|observed|new|incident|cancer) (of )?)?(deaths?|cases?|events?)"
    r"( counts?| n| number| total)?|n(deaths|cases)|observed|incidence|dead|died|dths?|gestorbene|sterbef.{1,2}lle"
    r"|todesf.{1,2}lle|f.{1,2}lle|fallzahl(en)?|neuerkrankungen|deces|defunciones|muertes|casos|decessi|dode|doda",
    "exposure": r"(mid ?year |total |resident |average |mean )?(exposures?|populations?|pop|popn)"
    r"( at risk| to risk| size| counts?| estimates?| total| in thousands| thousands| 1000s?| 000s?)?"
    r"|(person|pers|p) ?(years?|yrs?|time)( at risk)?|py|pyar|risk ?time|at risk|expo|denominator"
    r"|bev.{1,2}lkerung(sstand)?|einwohner(zahl)?|personenjahre|poblacion|popolazione|befolkning|bevolking",
    "value": r"(obs )?values?|counts?|n|number|frequency|anzahl|wert",
}
_ROLES = {role: re.compile(pattern) for role, pattern in _PATTERNS.items()}
_PLACE = re.compile(r"geo( .*)?|geopolitical entity.*|regions?|country|state|county|area|district|row ?names")
_CAUSE = re.compile(r".*(site|cause|icd|cancer|diagnos|disease|histolog|morpholog|stage|ursache|lokalisation).*")
# County at diagnosis, or cancer registry, splits the people too.
_OF_PEOPLE = re.compile(
    r"\b(regions?|country|state|county|area|district|province|municipality|residence|registry|race|ethnicity|marital)\b"
)
_RATE = re.compile(
    r"(?i)\b((rates?|asr)\b|(per|pro|je|pour|por) (1|thousand|million|tausend|mille))|/ ?100|000 (pop|inh)|%"
)
# The last line is for Eurostat, whose code for all causes is A-R_V-Y.
_TOTAL = re.compile(
    r"(grand |sub ?)?totals?|totale|totalt|totaal|sum|summe|alle|overall|ensemble|i alt|all(?! other)( .*)?"
    r"|(.* )?(insgesamt|gesamt|zusammen)( .*)?|total .*|.* total"
    r"|(eu|ea|eea)\d\d( .*)?|efta|a r v y|(european (union|economic area|free trade)|euro area).*"
)
_UNKNOWN = re.compile(
    r"(age |alter |sex )?(unknown|unbekannt|not (stated|specified|known|reported)|unspecified|missing)( age| sex)?"
    r"|unk( unknown)?|ns|na|n a|nan|ohne angabe|inconnu|desconocid[ao]|no consta|"
)


def fold(text: str) -> str:
    """Lower case, without accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.casefold().replace("\u00f8", "o"))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def words(text: object) -> str:
    """A name as folded words between single spaces."""
    return " ".join(re.findall(r"(?:[^\W_]|\ufffd)+", fold(str(text)[:300])))


def role_of(name: object) -> str | None:
    """One of the tidy table's columns, or `value`, `derived` or `remark`."""
    whole = words(name)
    if whole.replace(" ", "_") in CORE:
        return whole.replace(" ", "_")
    unbracketed = words(re.sub(r"[(\[].*", "", str(name)))
    if re.search(r"\b(per|pro|je) 1|%", str(name)) and not whole.startswith("of total"):
        return None
    role = next((role for text in (whole, unbracketed) for role, form in _ROLES.items() if form.fullmatch(text)), None)
    return None if role in (*MEASURES, "value") and names_rate(str(name)) else role


def names_rate(name: str) -> bool:
    return bool(_RATE.search(name.replace("_", " ")))


def names_dimension(name: str) -> bool:
    return role_of(name) in ("age", "year", "sex") or bool(_PLACE.fullmatch(words(name)))


def names_cause(name: str) -> bool:
    """Whether a column splits the deaths and not the people, so that its levels share one population."""
    return bool(_CAUSE.fullmatch(words(name))) and not _OF_PEOPLE.search(words(name))


def is_total(label: str) -> bool:
    return bool(_TOTAL.fullmatch(words(label)))


def is_unknown(label: str) -> bool:
    return bool(_UNKNOWN.fullmatch(words(label))) and (not label or label in "?." or bool(words(label)))


def plain_name(name: str) -> str:
    """A heading as a name that a formula can use without quotes."""
    name = re.sub(r"(?i)\s*\(labels?\)$|^geopolitical entity.*", lambda found: "geo" * (found.start() == 0), name)
    return "_".join(re.findall(r"[^\W_]+", name.lower())) or name


def find_column(name: object, columns: Iterable[object]) -> str | None:
    """The column that a user means: by its name, by its name loosely spelled, or by a synonym."""
    columns = list(columns)
    if name in columns:
        return str(name)
    loose = [column for column in columns if words(column) in (words(name), words(plain_name(str(name))))]
    if len(loose) == 1:
        return str(loose[0])
    return role if (role := role_of(name)) in columns else None


def require_column(name: object, columns: Iterable[object]) -> str:
    columns = list(columns)
    found = find_column(name, columns)
    if found is None:
        raise DataError(unknown("column", name, columns))
    return found
