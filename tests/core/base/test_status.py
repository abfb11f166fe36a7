"""The kind of a row's status does not depend on its reason."""

from rddr._base._status import StatusKind


def test_a_stored_status_gives_its_kind():
    assert StatusKind.SKIPPED.because("left out") == "skipped: left out"
    statuses = ["ok", "skipped: failed: no readings", "failed: skipped a step", "skipped a step"]
    assert [StatusKind.of(each) for each in statuses] == ["ok", "skipped", "failed", "failed"]
