"""What is asked of the findings of any study."""


def under(findings, words):
    """The figures whose group has these words, by quantity."""
    return {each.quantity: each for each in findings.comparisons if words in each.group}


def assert_sound(findings):
    """Every figure was had, none contradicts its recomputation, and each that differs from the source says why."""
    figures = findings.comparisons
    assert [each for each in figures if each.verdict == "failed" or each.check == "differs"] == []
    assert [each for each in figures if each.verdict == "differs" and not each.remark] == []


def beyond_tolerance(figures):
    """Those that miss their recomputation, with no allowance for chance."""
    checked = [each for each in figures if each.expected is not None]
    return [each for each in checked if not abs(each.value - each.expected) <= each.tolerance + 1e-12]
