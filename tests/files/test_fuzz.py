"""What fuzzing has found, and that its harness still runs."""

import pytest

from tests.files import fuzz


@pytest.mark.parametrize("parser", fuzz.PARSERS)
def test_a_file_that_is_cut_short_is_read_or_refused_without_a_crash(tmp_path, parser):
    for seed in fuzz.seeds(parser):
        for choice in range(0, 64, 7):
            fuzz.read(
                parser, bytes([choice]) + seed[: len(seed) * (70 - choice) // 70], tmp_path / "f"
            )
