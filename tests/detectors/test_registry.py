import textwrap

import numpy as np
import pytest

import irlrs
from irlrs.detectors.registry import find_detector

PLUGIN = """
    from irlrs.detectors.contract import FrameDetector, FrameRule, Solution

    def solve(block, parameters):
        return Solution(block.values[block.scored])

    DETECTOR = FrameDetector(parameters=FrameRule, solve=solve, summary="Brightness.")
"""


def test_another_package_adds_a_method_by_entry_point(tmp_path, monkeypatch, cli):
    (tmp_path / "brightness_plugin.py").write_text(textwrap.dedent(PLUGIN))
    metadata = tmp_path / "brightness_plugin-1.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: brightness-plugin\nVersion: 1\n")
    entries = (
        "[irlrs.detectors]\nbrightness = brightness_plugin:DETECTOR\nbroken = brightness_plugin:missing\n"
    )
    (metadata / "entry_points.txt").write_text(entries)
    monkeypatch.syspath_prepend(tmp_path)

    frame = np.full((20, 20), 10.0)
    frame[4, 5] = 90
    result = irlrs.detect(frame, "brightness")
    assert np.argwhere(result.mask.values).tolist() == [[4, 5]]
    assert result.score.max() == 80
    with pytest.raises(irlrs.InputError, match="brightness_plugin:missing"):
        irlrs.detect(frame, "broken")
    status, listing, _ = cli("methods")
    assert status == 0
    assert "Brightness." in listing
    find_detector.cache_clear()
