"""A unit's text as names and powers."""

import math
import re
import unicodedata

from rddr._base._errors import InputError
from rddr._base.units._names import meanings, usual_size

_TOKEN = re.compile(r"\s*(?:([*/(])|(\)|1(?!\d)|%|[^\W\d]+(?:2[oO]|3[nN])?)(?:\s*\^?(-?\d(?:\.\d+)?)(?!\d))?)")


def tidied(unit: str) -> str:
    """One spelling for degrees, powers and products."""
    text = re.sub("(?<=10)(?=[³⁶⁹])", "^", unit.replace("º", "°").replace("˚", "°").replace("×", "*"))
    text = unicodedata.normalize("NFKC", text).strip().strip("[]")
    text = text.replace("**", "^").replace("−", "-").replace("·", "*").replace("⋅", "*")
    text = re.sub(r"(?i)(?:°|\bdeg(?:rees?)?|\bo(?=[CF]\b))[\s._]*(?=[CFKR])", "deg", text)
    text = re.sub(r"(?i)\b(kg|lb)[ -]mol", r"\1mol", text)
    text = re.sub(r"(?i)\s+per\s+", "/", text)
    text = re.sub(r"(?i)\b(cu|cubic|sq|square)[ ._]+([a-z]+)", lambda m: f"{m[2]}^{3 - (m[1][0] in 'sS')}", text)
    text = re.sub(r"(?i)\b(metric|short|long)[ -]ton(?:ne)?s?\b", lambda match: f"{match[1].lower()}_ton", text)
    text = re.sub(r"(?i)\b(mm|cm|m|in|ft) (?=(?:h2o|hg|wc|wg)\b)", r"\1", text)
    text = re.sub(r"(?i)\b(?:n[ .]m\^?3|m\^?3 ?\(n\))", "Nm3", text)
    # Below the line, mK is a metre times a kelvin.
    text = re.sub(r"(?<=[/(])(k?g|k?mol|m|lb)(K|deg[CF])\b", r"\1*\2", text)
    text = re.sub(r"(?i)^kgf?\s*/\s*cm\^?2", "kgf_cm2", text)
    text = re.sub(r"(?i)(m|ft)\^3", r"\g<1>3", text)
    return re.sub(r"(?<=[A-Za-z\d])[.-](?=[A-Za-z])", "*", text).removesuffix(".")


def multiplier_of(text: str) -> tuple[float, str]:
    """The power of ten before a unit, as in "e3m3/d", "10^3 m3/d" and "1000 lb/h", and the rest."""
    match = re.fullmatch(r"(?:[x*] ?)?(?:(?:1?[eE]|10\^)([369])|1((?:,?000){1,3}))[ *]*([^\W\d].*)", text)
    return (10.0 ** int(match[1] or match[2].count("0")), match[3]) if match else (1.0, text)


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
            if power and (usual_size(name + power) or meanings(name + power)):
                name, power = name + power, None
            terms.append((name, sign * math.prod(groups) * float(power or 1)))
    if expecting or len(groups) > 1:
        raise unreadable
    return terms
