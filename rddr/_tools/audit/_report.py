"""An audit's page: the advice, and then the evidence for each laboratory tag."""

from pathlib import Path

import numpy as np
from scipy import special

from rddr._base._wording import moments
from rddr._output._figures import AMBER, BLUE, GREY, INK, RED, TEAL, band, dots, line, time_axis
from rddr._output._page import Block, Card, Cards, Heading, Label, Number, Plot, Section, Table, Text, Tone, write_page
from rddr._tools.audit import _wording as wording
from rddr._tools.audit._audit import WINDOW, Audit, Output
from rddr._tools.audit._bias import POLICIES

_TONES: dict[str, Tone] = {"keep": "good", "correct the bias": "warn", "refit": "bad"}


def write_report(audit: Audit, path: Path) -> Path:
    """Write the page, and return its path."""
    cards = [
        Card(f"Sensor for {each.tag}", each.advice.action.capitalize(), each.advice.reason, _TONES[each.advice.action])
        for each in audit.outputs
    ]
    sections = [
        Section("Advice", [Cards(cards), *(Text(note, "quiet") for note in audit.notes)]),
        *(Section(output.tag, _evidence(output, audit.settings.alpha)) for output in audit.outputs),
        Section("Models", _models(audit)),
    ]
    return write_page(path, f"Audit: {audit.title or 'soft sensor'}", sections, wording.extent(audit))


def _evidence(output: Output, alpha: float) -> list[Block]:
    results, unit = output.results, f" ({output.unit})" if output.unit else ""
    x, xaxis = time_axis(results.index)
    column = {name: results[name].to_numpy(float) for name in results}
    residuals, reach = column["residual"], special.ndtri(1 - alpha / 2) * column["sigma"]

    def plot(title: str, *traces: dict) -> Plot:
        return Plot({"data": list(traces), "layout": {"xaxis": xaxis, "yaxis": {"title": {"text": title}}}})

    sets = [("All results", output.tests)] + [("Without outliers", output.cleaned)] * bool(results["isolated"].any())
    tests = [
        [wording.QUESTIONS[name], label * (len(sets) > 1), *each[name], _verdict(name, each[name].side)]
        for name in output.tests
        for label, each in sets
    ]
    flagged = results[(results["gross_error"] != 0) | (results["isolated"] > 0)]
    aside = wording.set_aside(output)
    return [
        Table(["Test", "On", "Statistic", "Accepted from", "to", "Verdict"], tests).trimmed(),
        plot(f"Value{unit}", line(x, column["prediction"], "Sensor"), dots(x, column["result"], "Laboratory", INK)),
        Heading("Residuals", "laboratory less sensor"),
        Text(f"Gross errors, which are outside the band: {wording.gross_errors(output)}."),
        *([Text(f"{aside}. Check the sampling and the inputs there.", "warn")] if aside else []),
        plot(
            f"Residual{unit}",
            band(x, -reach, reach, f"{100 - 100 * alpha:g} % interval"),
            dots(x, np.where(column["gross_error"] == 0, residuals, np.nan), "Residual", GREY, size=5),
            dots(x, np.where(column["gross_error"] != 0, residuals, np.nan), "Gross error", RED, size=5),
            dots(x, np.where(column["isolated"], residuals, np.nan), "Isolated", INK, size=12, symbol="circle-open"),
        ),
        Table(
            ["Sampled", "Laboratory", "Sensor", "Residual", "In sigmas"],
            [
                [time, Number(row.result, ".6g"), Number(row.prediction, ".6g"), row.residual, row.residual / row.sigma]
                for time, row in zip(moments(flagged.index), flagged[:500].itertuples(), strict=False)
            ],
            "The gross errors" + " (the first 500)" * (len(flagged) > 500),
        ),
        Heading("Uncertainty of a prediction"),
        Text(f"A prediction of the laboratory's result has {wording.uncertainty(output)}."),
        Table(
            ["Source", "Kind", "Share of the variance", f"Sigma without it{unit}", "Verdict"],
            [
                [name, kind, Number(share, ".1%"), sigma, wording.EFFECTS[side]]
                for name, kind, share, sigma, side in output.sources.to_numpy().tolist()
            ],
        ),
        Heading("Bias updates", "replayed, each result counting from its arrival"),
        Table(
            ["Update", f"RMS residual{unit}", f"Mean residual{unit}", "Updates", ""],
            [
                [POLICIES[name], rms, mean, updates, Label("best", "good") if rms == output.policies.rms.min() else ""]
                for name, rms, mean, updates in output.policies.to_numpy().tolist()
            ],
        ),
        plot(
            f"Bias{unit}",
            line(x, column["bias_always"], POLICIES["always"], AMBER, shape="hv", width=1),
            line(x, column["bias_significant"], POLICIES["significant"], TEAL, shape="hv", width=2.5),
        ),
        Heading("Probability of the model", "that measurement errors alone give such residuals"),
        plot(
            "Probability",
            line(x, column["probability_moving"], f"Last {WINDOW} results", BLUE),
            line(x, column["probability_cumulative"], "All results so far", AMBER),
            line(x[[0, -1]], np.full(2, alpha), "Limit", GREY, dash="dot"),
        ),
    ]


def _verdict(name: str, side: int) -> Label:
    return Label(wording.ANSWERS[name][side], "warn" if side else "good")


def _models(audit: Audit) -> list[Block]:
    rows = [
        [name, chi2, dof, Number(chance, ".2g"), fit, Number(relative, ".1%"), Label("rejected", "bad") if out else ""]
        for name, chi2, dof, chance, fit, relative, out in audit.models.to_numpy().tolist()
    ]
    header = ["Model", "Chi-square", "Degrees of freedom", "Probability", "Fit", "Relative probability", ""]
    likeliest = wording.rivals(audit)
    return [
        Text(f"Likeliest: {likeliest}." if likeliest else "To weigh other models, list them under [audit.rivals]."),
        Table(header, rows).trimmed(),
        Text("On the results that every model predicts, less those that are isolated outliers to all.", "quiet"),
    ]
