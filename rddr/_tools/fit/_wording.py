"""A fit's conclusions in sentences, for the command and the report alike. They are made from the summary."""

from collections import Counter
from math import floor, isfinite, log10
from typing import Any, NamedTuple

from rddr._base._wording import count, first_few, moment
from rddr._output._page import Tone

Summary = dict[str, Any]


class Conclusion(NamedTuple):
    text: str
    tone: Tone


def extent(summary: Summary) -> str:
    """What was fitted to what."""
    records, rows = summary["records"], sum(each["rows"] for each in summary["records"])
    of_records = f" of {len(records)} records" if len(records) > 1 else ""
    return f"{count(len(summary['parameters']), 'parameter')} from {count(rows, 'sample')}{of_records}"


def figures(parameter: dict[str, Any]) -> tuple[str, str]:
    """The value and the interval, with the digits that the interval supports."""
    value, low, high = (parameter[key] for key in ("value", "low", "high"))
    if not high > low:
        return f"{value:.6g}", ""
    width = high - low if isfinite(high - low) else abs(value) or 1.0

    def text(number: float) -> str:
        if not isfinite(number) or not number:
            return f"{number:g}"
        digits = min(max(floor(log10(abs(number))) - floor(log10(width / 2)) + 2, 2), 12)
        return f"{float(f'{number:.{digits}g}'):.{max(digits, 6)}g}"

    return text(value), f"{text(low)} to {text(high)}"


def agreement(summary: Summary) -> Conclusion:
    """Whether the residuals are as the sigmas say."""
    chi2, dof, p_value = (summary[key] for key in ("chi2", "dof", "p_value"))
    if dof <= 0:
        return Conclusion(
            "No reading is left over to check the fit, so the intervals rest on the sigmas alone.", "warn"
        )
    test = f"chi-square {chi2:,.1f} on {count(dof, 'degree')} of freedom"
    ratio = f"The residuals are {(chi2 / dof) ** 0.5:.2f} times what the sigmas predict ({test})"
    if p_value < 0.05:
        return Conclusion(f"{ratio}: the sigmas are too small, or the model misses something.", "warn")
    if p_value > 0.99:
        return Conclusion(f"{ratio}: the sigmas or the noise are too large, and so the intervals may be too.", "")
    return Conclusion(f"The residuals agree with the sigmas ({test}).", "good")


def conclusions(summary: Summary) -> list[Conclusion]:
    """What the user must know before using the values, the gravest first."""
    found, parameters, tags = [], summary["parameters"], summary["tags"]
    if summary["status"] != "ok":
        found.append(Conclusion(f"The fit did not converge, so do not rely on it: {summary['status']}.", "bad"))
    if failures := summary["failures"]:
        reason, first = Counter(each["reason"] for each in failures).most_common(1)[0][0], failures[0]["time"]
        text = f"Left out, since the model failed: {count(len(failures), 'sample')}, the first at {moment(first)}"
        found.append(Conclusion(f"{text}. The commonest reason: {reason}.", "bad"))
    found += [Conclusion(_undetermined(changes, parameters), "warn") for changes in summary["undetermined"]]
    if names := [name for name, each in parameters.items() if each["status"] == "at bound"]:
        found.append(
            Conclusion(f"At a bound, which the readings would pass: {first_few(names)}. Check the bound.", "warn")
        )
    found.append(agreement(summary))
    large, correlated = ([tag for tag in tags if tags[tag][key]] for key in ("too_large", "autocorrelated"))
    if correlated:
        listed = first_few(correlated)
        text = f"The residuals of {listed} are autocorrelated: the model misses something, or a meter drifts"
        found.append(Conclusion(f"{text}. Another record may give values outside these intervals.", "warn"))
    if (most := max((each for each in summary["widening"].values() if isfinite(each)), default=1.0)) > 1.05:
        causes = " and ".join(["size"] * bool(large) + ["autocorrelation"] * bool(correlated))
        found.append(Conclusion(f"The intervals were widened up to {most:.1f} times, for the residuals' {causes}.", ""))
    if outliers := [f"{each['outliers']:,} of {tag}" for tag, each in tags.items() if each["outliers"]]:
        found.append(Conclusion(f"Readings set aside as outliers: {first_few(outliers)}.", ""))
    return found


def _undetermined(changes: dict[str, float], parameters: dict[str, Any]) -> str:
    names = list(changes)
    if all(parameters[name]["status"] != "undetermined" for name in names):
        remedy = "Only a prior settles it."
    elif len(names) > 1:
        remedy = "Their values hold only together. Take one out of estimate, or give it a prior."
    else:
        remedy = "Fix it, give it a prior, or add readings that it affects."
    if len(names) > 1:
        moves = ", ".join(f"{name} by {change:+.4g}" for name, change in changes.items())
        return f"{first_few(names)} cannot be determined separately: changing {moves} alters no reading. {remedy}"
    own = parameters[names[0]]
    if own["status"] == "undetermined" and own["high"] > own["low"]:
        kept = ", so it keeps its start value" * (own["value"] == own["start"])
        return f"{names[0]} cannot be determined: the readings allow any value from {figures(own)[1]}{kept}. {remedy}"
    return f"{names[0]} cannot be determined: near its value it alters no reading. {remedy}"
