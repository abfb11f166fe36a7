from pathlib import Path

from rddr_tank import Tank

from rddr.testing import check_simulator


def test_keeps_the_contract():
    check_simulator(Tank({}, Path()), {"F": 0.5}, duration=5.0)
