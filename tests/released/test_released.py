"""What a release stored still opens, and what it offered is still there."""

import inspect
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import typer.main
import xarray as xr

import irlrs
from irlrs.cli import app
from irlrs.detectors.registry import BUILT_IN, find_detector

HERE = Path(__file__).parent


def public_names():
    """Each function's arguments, each command's options and each method's parameters."""
    functions = {name: getattr(irlrs, name) for name in irlrs.__all__}
    functions |= {f"plot.{name}": getattr(irlrs.plot, name) for name in irlrs.plot.__all__}
    names = {
        f"irlrs.{name}": list(inspect.signature(function).parameters)
        for name, function in functions.items()
        if inspect.isfunction(function)
    }
    for name, command in typer.main.get_command(app).commands.items():
        names[f"irlrs {name}"] = [flag for option in command.params for flag in option.opts if flag[0] == "-"]
    for method in (method for group in BUILT_IN.values() for method in group):
        names[f"method {method}"] = list(find_detector(method).parameters.model_fields)
    return names


def test_no_public_name_has_gone():
    now = public_names()
    for owner, released in json.loads((HERE / "names.json").read_text()).items():
        assert set(released.split()) <= set(now[owner]), owner


@pytest.fixture
def format_1(tmp_path):
    shutil.unpack_archive(HERE / "format-1.tar.gz", tmp_path, filter="data")
    return tmp_path


def test_result_stores_of_format_1_open_whole(format_1):
    frames, cube = (irlrs.open_result(format_1 / name) for name in ("frames-result.zarr", "cube-result.zarr"))
    assert dict(frames.score.sizes) == {"time": 3, "y": 24, "x": 28}
    assert irlrs.detections(frames)["time"].values.tolist() == [0, 1, 2]
    assert cube.material.values.tolist() == ["paint", "twin"]
    for tree in (frames, cube):
        tree.load()
        np.testing.assert_array_equal(tree.mask, tree.score > tree.threshold)
        assert (tree["tiles"].status == "done").all()
        assert (tree["metrics"].pd == 1).all()
    truth = xr.open_zarr(format_1 / "frames.zarr")["truth"]
    assert irlrs.evaluate(format_1 / "frames-result.zarr", truth, k=3, rewrite=True).pd == 1
    assert irlrs.write_report([frames, cube], format_1 / "report.html").stat().st_size > 10_000


def test_converted_stores_catalogs_and_flows_of_version_1_run(format_1):
    assert irlrs.open(f"{format_1}/catalog.yaml::sky").sizes["time"] == 3
    table = irlrs.run_flow(format_1 / "flow.yaml", progress=False)
    assert table["pd"].values.tolist() == [[1, 1]]
