"""A unit's text as names and powers."""

import math
import re
import unicodedata

from rddr._base._errors import InputError
from rddr._base.units._sizes import IN_ANY_CASE

_TOKEN = re.compile(r"\s*(?:([*/(])|(\)|1(?!\d)|%|[^\W\d]+(?:2[oO]|3[nN])?)(?:\s*\^?(-?\d(?:\.\d+)?)(?!\d))?)")


def tidied(unit: str) -> str:
    """One spelling for degrees, powers and products."""
    text = unicodedata.normalize("NFKC", unit.replace("º", "°").replace("˚", "°")).strip().strip("[]")
    text = text.replace("**", "^").replace("−", "-").replace("·", "*").replace("⋅", "*")
    text = re.sub(r"(?i)(?:°|\bdeg(?:rees?)?|\bo(?=[CF]\b))[\s._]*(?=[CFKR])", "deg", text)
    text = re.sub(r"(?i)\b(kg|lb)[ -]mol", r"\1mol", text)
    text = re.sub(r"(?i)^kgf?\s*/\s*cm\^?2", "kgf_cm2", text)
    return re.sub(r"(?<=[A-Za-z])\.(?=[A-Za-z])", "*", re.sub(r"(?i)m\^3", "m3", text))


def terms_of(text: str, unit: str) -> list[tuple[str, float]]:
    """The names in a unit, with their powers. As in "kJ/kg K", all that follows a slash is below the line."""
    unreadable = InputError(f"cannot read the unit {unit!r}. Write it like 'kg/h', 'm3/h' or 'kJ/(kg*K)'.")
    terms: list[tuple[str, float]] = []
    groups, sign, position, expecting = [1], 1, 0, True
    while position < len(text):
        token = _TOKEN.match(text, position)
        if not token or (expecting and (token[1] or token[2]) in "*/)"):
            raise unreadable
        position, (operator, name, power), expecting = token.end(), token.groups(), bool(token[1])
        if operator == "/":
            sign = -1
        elif operator == "(":
            groups.append(sign)
            sign = 1
        elif name == ")":
            if len(groups) == 1 or power:
                raise unreadable
            sign = groups.pop()
        elif name:
            if power and (name + power).casefold() in IN_ANY_CASE:
                name, power = name + power, None
            terms.append((name, sign * math.prod(groups) * float(power or 1)))
    if expecting or len(groups) > 1:
        raise unreadable
    return terms
