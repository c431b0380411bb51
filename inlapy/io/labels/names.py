"""What columns are called, in the languages of the offices that publish them."""

import re
import unicodedata
from collections.abc import Iterable

from inlapy.errors import DataError, unknown

AXES = ("age", "year")
MEASURES = ("deaths", "exposure")
BOUNDS = ("deaths_low", "deaths_high")
# Where borders changed on 1 January, the population inside the old ones. It serves only for mid-year averages.
FORMER = "former_population"
AMOUNTS = (*MEASURES, *BOUNDS, FORMER)
CORE = ("age", "age_width", "year", "year_width", *AMOUNTS)

# Patterns match a whole folded name. A dot stands where an umlaut may have been damaged. The first match counts.
_PATTERNS = {
    "derived": r"(crude |age (adjusted|specific|standardi[sz]ed) |death |mortality |incidence )?rates?( per .*)?|asr"
    r"|.*\b(standard error|confidence interval)\b.*|(lower|upper) ci|(percent )?of total .*|standard population",
    "remark": r"notes?|footnotes?|(obs )?flags?( and footnotes)?|obs status|conf status|dataflow|last update|freq"
    r"|remarks?|comments?|(an|be)merkung(en)?"
    r"|time frequency|structure( id| name)?|observation (status|value).*|confidentiality status.*|openinterval",
    "age": r"(?!(all|unknown|median|mean|average) )(\w+ year |\w+ )?"
    r"(ages?|age ?(group|grp|gr|class|band|cat|category|range)s?)( codes?| labels?| name)?"
    r"|age (recode|at|in|of|years|start|from|lower|\d).*|alter|alters(jahre?|gruppen?|klassen?)\b.*"
    r"|(grupos? de )?edad|(classe|groupe|tranche) d age|alder|leeftijd|eta|idade|ika|aldur|wiek|vek|vanus",
    "year": r"(calendar |diagnosis |death |registration )?(years?|yr|periods?)( codes?| labels?| id)?|time( period)?"
    r"|years? of (death|diagnosis|dx|registration|incidence|occurrence).*|(berichts|diagnose|sterbe|kalender)?jahre?"
    r"|zeit(raum)?|stichtag|annee|periode|ano|periodo|anno|ar|jaar|vuosi|rok|aasta|tid|perioden|ref date"
    r"|reference (period|date)",
    "sex": r"(sex|gender)( codes?| labels?| name)?|geschlecht|sexe|sexo|sesso|kon|kjonn|geslacht|sukupuoli|kyn",
    "deaths": r"((number|no|num|n|total|observed|new|incident|cancer) (of )?)?(deaths?|cases?|events?)"
    r"( counts?| n| number| total)?|n(deaths|cases)|observed|incidence|dead|died|dths?|gestorbene|sterbef.{1,2}lle"
    r"|todesf.{1,2}lle|f.{1,2}lle|fallzahl(en)?|neuerkrankungen|deces|defunciones|muertes|casos|decessi|dode|doda",
    "exposure": r"(mid ?year |total |resident |average |mean )?(exposures?|populations?|pop|popn)"
    r"( at risk| to risk| size| counts?| estimates?| total| in thousands| thousands| 1000s?| 000s?)?"
    r"|(person|pers|p) ?(years?|yrs?|time)( at risk)?|py|pyar|risk ?time|at risk|expo|denominator"
    r"|bev.{1,2}lkerung(sstand)?|einwohner(zahl)?|personenjahre|poblacion|popolazione|befolkning|bevolking",
    "value": r"(obs )?values?|val|counts?|n|number|frequency|anzahl|wert",
}
_ROLES = {role: re.compile(pattern) for role, pattern in _PATTERNS.items()}
_PLACE = re.compile(r"geo( .*)?|geopolitical entity.*|regions?|country|state|county|area|district|row ?names")
_CAUSE = re.compile(r".*(site|cause|icd|cancer|diagnos|disease|histolog|morpholog|stage|ursache|lokalisation).*")
# County at diagnosis, or cancer registry, splits the people too.
_OF_PEOPLE = re.compile(
    r"\b(regions?|country|state|county|area|district|province|municipality|residence|registry|race|ethnicity|marital)\b"
)
_CODE = re.compile(r"(codes?|kode|nummer|fips|\bid|\bnr|\bno|\bkey|\bags|\bindex|\brank|\blist)\b|\biso|zip")
_OF_BIRTH = re.compile(
    r"birth|[ck]ohort|geburt|born|yob|jahrgang|generation|naissance|nacimiento|nascita|fodel?se|fodsel|geboorte"
)
# A title may speak of a country of birth or of a study's cohort, so it must name the year.
_YEAR_OF_BIRTH = re.compile(
    r"\b(years? of birth|birth (year|cohort)|(by|and) cohort|geburtsjahr|geboortejaar|fod(else|sels)ar"
    r"|(annee|ano|anno) d[ei] (naissance|nacimiento|nascita))|^(born( in)?|cohorts?)$"
)
_RATE = re.compile(
    r"(?i)\b((rates?|asr)\b|(per|pro|je|pour|por) (1|thousand|million|tausend|mille))|/ ?100|000 (pop|inh)|%"
)
# The last line is for Eurostat, whose code for all causes is A-R_V-Y.
_PLAIN_TOTAL = re.compile(
    r"(grand |sub ?)?totals?|tot|totale|totalt|totaal|sum|summe|alle?|overall|ensemble|i alt|insgesamt|gesamt|zusammen"
    r"|yhteensa|alls|(eu|ea|eea)\d\d( .*)?|efta|a r v y|(european (union|economic area|free trade)|euro area).*"
)
_SOME_TOTAL = re.compile(r"all(?! other) .*|(.* )?(insgesamt|gesamt|zusammen)( .*)?|total .*|.* total")
# Words that do not narrow a total down to a part of its column.
_OF_ANY_TOTAL = re.compile(
    r"all|total|grand|insgesamt|gesamt|zusammen|of|and|the|both|combined|causes?|deaths?|sites?|ages?|sexes|genders?"
    r"|races?|origins|ethnicities|persons|people|population|groups|categories|types|stages|regions|areas|countries"
    r"|counties|districts|states|national|years"
)
# So many letters match a plural to its singular.
_STEM = 4
_FOOTNOTE_MARK = re.compile(
    r"(?<=\S)(\s*(\*+|[\u2020\u2021]|[\u00b9\u00b2\u00b3\u2070-\u207e]+\)?|\((\d\d?|[a-z])\)|\[(note )?(\d\d?|[a-z])\])"
    r"|\s(\d|[a-z])\))+$"
)
_UNKNOWN = re.compile(
    r"(age |alter |sex )?(unknown|unbekannt|not (stated|specified|known|reported)|unspecified|missing)( age| sex)?"
    r"|([npd] )?unk( unknown)?|ns|na|n a|nan|ohne angabe|inconnu|desconocid[ao]|no consta|"
)


def fold(text: str) -> str:
    """Lower case, without accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.casefold().replace("\u00f8", "o"))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def unmarked(label: str) -> str:
    """Without a footnote mark. A raised digit must go before `fold` makes it part of a number."""
    return _FOOTNOTE_MARK.sub("", label) if len(label) < 300 and not label.startswith("[") else label


def words(text: object) -> str:
    """A name as folded words between single spaces."""
    return " ".join(re.findall(r"(?:[^\W_]|\ufffd)+", fold(str(text)[:300])))


def role_of(name: object) -> str | None:
    """One of the tidy table's columns, or `value`, `derived` or `remark`."""
    name = unmarked(str(name))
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


def names_birth(name: str) -> bool:
    """Whether years under this name are years of birth."""
    return bool(_OF_BIRTH.search(words(name)))


def mentions_year_of_birth(title: str) -> bool:
    return any(_YEAR_OF_BIRTH.search(words(line)) for line in title.splitlines())


def names_dimension(name: str) -> bool:
    return role_of(name) in ("age", "year", "sex") or bool(_PLACE.fullmatch(words(name)))


def names_code(name: str) -> bool:
    """Whether a column of numbers is named as one of codes, or of things that have codes."""
    text = words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    return bool(_CODE.search(text) or _OF_PEOPLE.search(text)) or names_dimension(name) or names_cause(name)


def names_cause(name: str) -> bool:
    """Whether a column splits the deaths and not the people, so that its levels share one population."""
    return bool(_CAUSE.fullmatch(words(name))) and not _OF_PEOPLE.search(words(name))


def is_total(label: str) -> bool:
    """Whether a label speaks of a total. It may be the total of anything, as Total cancers is."""
    text = words(unmarked(label))
    return bool(_PLAIN_TOTAL.fullmatch(text) or _SOME_TOTAL.fullmatch(text)) or label == "_T"


def is_total_of(label: str, column: str) -> bool:
    """Whether a label can only mean the total of its column: Total, All causes, or All towns under Town."""
    text = words(unmarked(re.sub(r"\s*[(\[][^(\[]*[)\]]$", "", label) or label))
    if _PLAIN_TOTAL.fullmatch(text) or label == "_T":
        return True
    own = {word[:_STEM] for word in words(column).split()}
    if re.search("site|cancer|tumou?r|topograph", words(column)):  # Every level is then a cancer.
        own |= {word[:_STEM] for word in ("cancers", "malignant", "neoplasms", "tumours")}
    return is_total(label) and all(_OF_ANY_TOTAL.fullmatch(word) or word[:_STEM] in own for word in text.split())


def is_unknown(label: str) -> bool:
    return bool(_UNKNOWN.fullmatch(words(unmarked(label))) or label == "_U") and (
        not label or label in "?." or bool(words(label))
    )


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
    loose = loose or [column for column in columns if plain_name(str(column)) in (name, f"{name}_name")]
    if len(loose) == 1:
        return str(loose[0])
    return role if (role := role_of(name)) in columns else None


def require_column(name: object, columns: Iterable[object]) -> str:
    columns = list(columns)
    found = find_column(name, columns)
    if found is None:
        raise DataError(unknown("column", name, columns))
    return found
