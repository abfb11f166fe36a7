"""What a single cell or column name seems to be."""

import re
import unicodedata
from functools import lru_cache

from rddr._base.units import looks_like_unit

# Texts that stand in a value's place: PI's digital states, PI DataLink's and Excel's errors, and the usual blanks.
_STATES = re.compile(
    r"bad( input| data)?|no (data|sample|result)|(i/o|scan) timeout|(calc|comm) fail(ed)?|arc off-line|configure"
    r"|intf shut|pt created|shutdown|scan off|not connect|out of serv|(under|over) range|invalid (data|float)|doubtful"
    r"|\[-\d+\].*|resize to show all values|connection to the server lost\.|#[a-z/0]+[!?]?|nan|n/a|null",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"[-+−]?(?:\d[\d.,'’ \u00a0\u202f]*|[.,]\d+)(?:[eE][-+]?\d+|-)?|\(\d+[.,]\d+\)")
# The starts of the months' names in English, Portuguese, Spanish, French, German, Italian and Dutch.
MONTHS = (
    "jan ene gen", "feb fev", "mar mrz maer mrt maa", "apr abr avr", "may mai mag mei", "jun juin giu",
    "jul juil lug", "aug ago aou", "sep set", "oct out okt ott", "nov", "dec dez dic",
)  # fmt: skip
_MONTH = rf"(?:{'|'.join(' '.join(MONTHS).split())}|m[äa]r|f[ée]v|ao[uû]|d[ée]c)[^\W\d]{{0,7}}"
_YEAR = r"(?:19|20)?\d\d(?![\d_]|[^\WT])"
_MOMENT = re.compile(
    r"(?:[^\W\d]{2,10}\.?,? )?(?:"  # a weekday
    + "|".join(
        (
            r"\d{4}([-/.]) ?\d\d?\1 ?\d\d?(?!\d)",
            rf"\d\d?([-/.]) ?\d\d?\2 ?{_YEAR}",
            r"\d{4}[年년]|\d{8}[T ]\d",
            rf"\d{{1,4}}(?:st|nd|rd|th)?[-/. ]*(?:de )?{_MONTH}[-/., ]*(?:de )?{_YEAR}",
            rf"{_MONTH}[-/. ]+\d\d?(?:st|nd|rd|th)?[-/, ]+\d\d",
            r"(?:\d+(?: days?,? |\.))?\d+:\d\d(?!\d|[^\W\dAPZ])",
        )
    )
    + ")",
    re.IGNORECASE,
)

_TIME_WORDS = {
    *("time", "timestamp", "datetime", "date", "stamp", "ts", "elapsed", "epoch", "unix", "unixtime", "eventtime"),
    *(
        "zeit",
        "uhrzeit",
        "zeitstempel",
        "zeitpunkt",
        "datum",
        "tijd",
        "tid",
        "temps",
        "heure",
        "horodatage",
        "время",
        "дата",
    ),
    *("data", "hora", "datahora", "tempo", "fecha", "tiempo", "ora", "时间", "時間", "日時"),
}
_QUALIFIERS = {"utc", "gmt", "local", "sample", "excel", "serial", "and", "e", "y", "in", "run", "sim", "ip", "trend"}
TIME_UNITS = {
    spelling: unit
    for unit, spellings in {
        "ms": "ms msec millis milliseconds",
        "s": "s sec secs second seconds seg",
        "min": "min mins minute minutes",
        "h": "h hr hrs hour hours",
        "d": "d day days",
    }.items()
    for spelling in spellings.split()
}


def is_number(cell: str) -> bool:
    return len(cell) < 60 and bool(_NUMBER.fullmatch(cell))


def is_moment(cell: str) -> bool:
    """Whether a cell starts like a date or a time of day."""
    return len(cell) < 60 and bool(_MOMENT.match(cell))


def is_state(cell: str) -> bool:
    return bool(_STATES.fullmatch(cell))


def is_value(cell: str) -> bool:
    """Whether a cell belongs to a row of data, and not to a header."""
    return bool(cell) and (is_number(cell) or is_moment(cell) or is_state(cell))


def number_and_unit(cell: str) -> tuple[str, str] | None:
    """The parts of a cell such as "95%" or "1.2 MW"."""
    match = re.fullmatch(r"([-+]?[\d.,]*\d(?:[eE][-+]?\d+)?) ?([^\d.,\s/+-].{0,15})", cell) if len(cell) < 60 else None
    return (match[1], match[2]) if match and _is_unit(match[2]) else None


_is_unit = lru_cache(1000)(looks_like_unit)


def words(name: str) -> list[str]:
    """The words of a column's name, in lower case."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


@lru_cache(1000)
def names_time(name: str) -> bool:
    """Whether a column's name says that it is the time: "Time (s)" does, but not "Residence time" or "T"."""
    every = set(words(name))
    rest = set(words(re.sub(r"[(\[].*", "", name))) - _QUALIFIERS
    if rest - TIME_UNITS.keys() == {"t"}:
        return name.strip() == "t" or bool(every & TIME_UNITS.keys() and "/" not in name)
    if name.strip() in ("X_Value", "t_stamp"):  # LabVIEW's and Ignition's
        return True
    if len(every) == 1 and every <= {"seconds", "minutes", "hours", "days"}:
        return True
    return bool(rest & _TIME_WORDS) and rest <= _TIME_WORDS | TIME_UNITS.keys()


def mentions_time(name: str) -> bool:
    """As "TimeString" and "created_at" do."""
    return bool(set(words(name)) & (_TIME_WORDS | {"utc", "at"}) - {"data", "ora", "tempo"})


def folded(name: str) -> str:
    """A tag's name without what differs between exports: spaces, letter case, and a spreadsheet's text mark."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split()).replace("\u200b", "").lstrip("'\ufeff")


def split_unit(name: str) -> tuple[str, str]:
    """ "FI101 (t/h)" as a name and a unit. Other brackets, as in "T[1]", belong to the name."""
    match = re.fullmatch(r"(.*?\S)\s*[(\[](.+)[)\]]", name) if len(name) < 300 else None
    if match and match[2] != "1" and looks_like_unit(match[2]) and (len(match[2]) > 1 or " " in name):
        return match[1], match[2]
    return name, ""
