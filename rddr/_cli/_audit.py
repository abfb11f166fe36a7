"""`rddr audit`."""

import typer

from rddr._cli._arguments import RESULTS, CaseArgument, DataOption, OutOption, SetOption, open_case
from rddr._cli._console import complain, progress, say, say_table
from rddr._cli._paths import check_folder, record_path, save_somewhere


def command(case: CaseArgument, data: DataOption = None, out: OutOption = RESULTS, changes: SetOption = None) -> None:
    """Judge a soft sensor against laboratory results.

    It ends with advice: keep, correct the bias, or refit. To see it work: rddr audit diesel-t85
    """
    from rddr._base._wording import count
    from rddr._tools.audit import _wording as wording
    from rddr._tools.audit._audit import audit
    from rddr._tools.audit._files import FILES, save

    loaded = open_case(case, changes)
    check_folder(out, FILES, record_path(loaded, data))
    with progress("Auditing") as advance:
        found = audit(loaded, data, advance)
    report = save_somewhere(lambda to: save(found, to), out)

    say(f"{found.title or 'Audit'}: {wording.extent(found)}")
    for note in found.notes:
        say(note)
    for output in found.outputs:
        say(output.tag)
        rows = []
        for name, test in output.tests.items():
            answers, cleaned = wording.ANSWERS[name], output.cleaned[name].side
            aside = f"; without the outliers, {answers[cleaned]}" if cleaned != test.side else ""
            rows.append([wording.QUESTIONS[name], answers[test.side] + aside])
        rows += [["Gross errors", wording.gross_errors(output)], ["Outliers", wording.set_aside(output) or "none"]]
        rows += [["Uncertainty", wording.uncertainty(output)], ["Best bias update", wording.best_policy(output)]]
        say_table(rows)
    if likeliest := wording.rivals(found):
        say(f"Likeliest model: {likeliest}")
    say(f"Report: {report}")
    for output in found.outputs:
        of_tag = f" for {output.tag}" if len(found.outputs) > 1 else ""
        say(f"Advice{of_tag}: {output.advice.action}. {output.advice.reason}")
    if found.failures:
        complain(f"The model failed at {count(found.failures, 'sample')}. residuals.csv says which, and why.")
        raise typer.Exit(1)
