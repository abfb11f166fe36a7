"""The verdicts in plain words, for the terminal, the page and the summary alike."""

from rddr._base._wording import amount, count, first_few, moments, percent
from rddr._tools.audit._audit import Audit, Output
from rddr._tools.audit._bias import POLICIES

QUESTIONS = {"t": "Bias (t test)", "F": "Scatter (F test)", "chi2": "Overall (chi-square)"}
ANSWERS = {
    "t": {-1: "the sensor reads too high", 0: "no bias shows", 1: "the sensor reads too low"},
    "F": {
        -1: "less than the sigmas say: they are too large, or the model is over-fitted",
        0: "what measurement errors explain",
        1: "more than measurement errors explain",
    },
    "chi2": {
        -1: "closer than the sigmas allow: they are too large, or the model is over-fitted",
        0: "the sensor agrees with the laboratory",
        1: "the sensor disagrees with the laboratory",
    },
}
COUNTS = {
    -1: "fewer than chance gives, so the sigmas are probably too large",
    0: "as many as chance gives",
    1: "more than chance gives, so the model does not agree with the data",
    None: "too few results to judge the number",
}
EFFECTS = {1: "dominant", 0: "no clear effect", -1: "offsets other parameters"}


def extent(audit: Audit) -> str:
    """How much was compared."""
    results = count(sum(len(output.results) for output in audit.outputs), "laboratory result")
    return "{}, sampled from {} to {}".format(results, *moments(audit.comparison.times[[0, -1]]))


def gross_errors(output: Output) -> str:
    """The test on their number."""
    found = output.count
    return f"{found.found} of {len(output.results):,}, where {found.expected:.3g} are expected: {COUNTS[found.side]}"


def set_aside(output: Output) -> str:
    """The isolated outliers, or nothing."""
    times = moments(output.results.index[output.results["isolated"] > 0])
    return (
        f"{count(len(times), 'isolated outlier')}, which the advice leaves out: {first_few(times, 5)}" if times else ""
    )


def uncertainty(output: Output) -> str:
    """The prediction's sigma, and where it comes from."""
    sigma = amount(output.sigma, output.unit)
    dominant = output.sources[output.sources["index"] > 0]
    shown = dominant if len(dominant) else output.sources[:1]
    names = first_few(
        [f"{name} ({percent(share)})" for name, share in zip(shown["source"], shown["share"], strict=True)], 4
    )
    return f"a sigma of {sigma}; {'dominated by' if len(dominant) else 'no source dominates, the largest is'} {names}"


def best_policy(output: Output) -> str:
    """The bias update that would have done best."""
    best = output.policies.loc[output.policies["rms"].idxmin()]
    errors = ", ".join(f"{name} {rms:.3g}" for name, rms in output.policies[["policy", "rms"]].to_numpy())
    return f"{POLICIES[best['policy']].lower()} (RMS residual: {errors})"


def rivals(audit: Audit) -> str:
    """The likeliest model, or nothing if there is only one."""
    if len(audit.models) < 2:
        return ""
    best = audit.models.loc[audit.models["relative_probability"].idxmax()]
    caveat = ", though none is adequate" if best["fit"] == "inadequate" else ""
    return f"{best['model']} ({percent(best['relative_probability'], 1)}){caveat}"
