"""What a label or a title says of the numbers under it: whether they are counts, of what, and in which unit."""

import re

from inlapy.io.labels.names import AMOUNTS, fold, role_of, words

# The denominator of a rate, in a title or in the words of a label.
_PER = (
    r"\b(per|pro|je|auf|pour|por( cada)?) (10?[ ,.'\u2019]?00|10\^?5\b|thousand|million|hundred|mille|tausend)"
    r"|/ ?100[ ,.]?000"
)
_RATE_WORD = r"\b(rate[sn]?|taux|tasas?|tasso)\b|(sterbe|inzidenz|mortalitats|erkrankungs)(ziffer|rate)"
_COUNT_WORD = r"\b(numbers?|counts?|anzahl|fallzahlen|nombre|numero)\b"
# These match the words of a label. This one is safe in any column, so a heart rate or a top 10 percent must pass.
_STATISTIC = re.compile(
    r"\b(crude|deaths?|mortality|incidence|prevalence|birth|fatality|growth|specific|adjusted|standardi[sz]ed) rates?\b"
    r"|^(rates?|taux|tasa|tasso|proportion|percent(age)?s?|per ?cent|prozent|anteil)\b|\b(in|as) (per ?cent|prozent)"
    rf"|{_PER}|p(er|ro)mille|sterbe(ziffer|rate)"
    r"|\b(median|mean|average) age\b|(durchschnitts|median)alter|life expectancy|lebenserwartung"
    r"|\bage (standardi[sz]ed|adjusted)\b|\b(sex|dependency) ratio|confidence interval|standard error"
)
_PERCENT_SIGN = re.compile(r"(?<!\d)(?<!\d )[%\u2030]|/ ?100[ ,.]?000")
# Where a label is known to name a quantity, less will do. The codes are those of Eurostat, the GBD and life tables.
_QUANTITY = re.compile(
    r"\b(rates?|ratios?|percent(age)?s?|per cent|pct|share|probabilit(y|ies)|median|asr|asmr|smr|dalys?|ylls?|ylds?)\b"
    r"|^(index|pc|rt|yr|years?|p [hm]?thab|mx|qx|ex)$|years (of life|lived)"
)
_COUNT = re.compile(
    r"(absolute |total )?(numbers?|counts?|persons?|people|inhabitants)( of .*)?|nr|num|per|ps|units?"
    r"|personen|personer|personnes|personas|antall?|nombre|numero|aantal|lukumaara"
)
_UNIT_COLUMN = re.compile(
    r"(value )?units?( of measure(ment)?| measure)?|uom|(mass)?einheit|metric( name)?|scalar factor|unit mult(iplier)?"
)
_MEASURE_COLUMN = re.compile(
    r"(.* )?(measures?|indicators?|statistics?|characteristics?|variable|contents?|merkmal|indikator)( name| label)?"
)
# A heading is short, so any mention counts. The first that fits holds.
_MULTIPLIERS = {
    1_000_000: re.compile(r"\b(millions?|millionen|mio|x?1 ?000 ?000s?)\b"),
    100_000: re.compile(r"\b(hundred thousands?|x?100 ?000s?)\b"),
    10_000: re.compile(r"\b(x?10 ?000s?|ten thousands?|tens of thousands)\b"),
    1000: re.compile(r"\b(thousands?|tausend|tsd|ths|milliers|x?1 ?000s?|000s?)\b"),
    100: re.compile(r"\bhundreds\b"),
}
_RATES = re.compile(
    rf"{_PER}|{_RATE_WORD}|life tables?|sterbetafel|percent|age.(specific|adjusted|standardi[sz]ed) (incid|mortal)"
    r"|\bmx_|asdr|_acdr|\brt\b|^(median|mean|average) age\b|^(life expectancy|probabilit|proportion)",
    re.MULTILINE,
)
# A number of cases per 100,000 is a rate. The number of cases and their rate per 100,000 are two things.
_NUMBER_PER = re.compile(rf"{_COUNT_WORD}((?!{_RATE_WORD}|\b(and|und|et) ({_PER})).){{0,200}}?({_PER})", re.DOTALL)
_YEARLY_AVERAGE = re.compile(
    r"\b(average|mean) (annual|yearly)|\b(annual|yearly) (average|mean)|\baverage\b.*\bper year"
)
_DEATHS = re.compile(r"death|\bcases\b|gestorbene|sterbef|fallzahl|demo_mage|_aro\b")
_POPULATION = re.compile(r"population(?!.based)|exposure|person.?years|bev.{1,2}lkerung|pjan")
_DATES = {
    "start": re.compile(r"\b1(st)? jan|\bjanuary 1\b|pjan|, population size"),
    "end": re.compile(r"\b31(st|\.)? ?(dec|dez|12\.)|december 31|year.end\b|end.of.(the )?year|jahresende"),
}


def is_statistic(label: str) -> bool:
    """Whether a label in any column says that its rows hold a rate, a percentage, a median or the like."""
    return bool(_STATISTIC.search(words(label)) or _PERCENT_SIGN.search(label))


def is_summary(label: str) -> bool:
    """Average, or Change 2000-2020."""
    return bool(re.fullmatch(r"(mean|median|average|(percent )?change)( [12]\d{3}.*)?", words(label)))


def is_no_count(quantity: str) -> bool:
    """The same for a heading, a unit or a measure."""
    return is_statistic(quantity) or is_summary(quantity) or bool(_QUANTITY.search(words(quantity)))


def is_count(quantity: str) -> bool:
    named = role_of(quantity) in (*AMOUNTS, "value") or _COUNT.fullmatch(words(quantity)) or multiplier(quantity) > 1
    return bool(named) and not is_no_count(quantity)


def multiplier(quantity: str) -> int:
    """What 1 stands for under this heading or unit."""
    text = words(quantity)
    return next((unit for unit, pattern in _MULTIPLIERS.items() if pattern.search(text)), 1)


def names_unit(column: str) -> bool:
    return bool(_UNIT_COLUMN.fullmatch(words(column)))


def names_measure(column: str) -> bool:
    return bool(_MEASURE_COLUMN.fullmatch(words(column))) and not names_unit(column)


def measure_in(title: str) -> str | None:
    """deaths, exposure or rates, if the title names just one."""
    title = fold(title)
    if _RATES.search(title) and not re.search(_COUNT_WORD, _NUMBER_PER.sub("", title)):
        return "rates"
    named = [name for name, pattern in (("deaths", _DEATHS), ("exposure", _POPULATION)) if pattern.search(title)]
    return named[0] if len(named) == 1 else None


def only_rates_in(title: str) -> bool:
    """Whether a title speaks of rates, and of no deaths or people beside them."""
    rest = re.sub(r"(deaths?|cases)( rates?|(?= per\b))|\b(per|standard)\b.*", "", fold(title))
    return measure_in(title) == "rates" and not _DEATHS.search(rest) and not _POPULATION.search(rest)


def denominator_in(text: str) -> str | None:
    """The first line that says per 100,000 or the like."""
    return next((line for line in text.split("\n") if re.search(_PER, fold(line))), None)


def is_yearly_average(title: str) -> bool:
    return bool(_YEARLY_AVERAGE.search(fold(title)))


def population_date_in(title: str) -> str | None:
    return next((moment for moment, pattern in _DATES.items() if pattern.search(fold(title))), None)
