"""Prints the tables of docs/league.md from the output of flows/league.yaml.

python flows/benchmarks/league_table.py results/league
"""

import json
import sys

import xarray as xr


def mask_rule(parameters):
    if "k" in parameters:
        return f"{parameters['k']:g}, {parameters['floor']:g}"
    return next(f"{name}={parameters[name]:g}" for name in ("sensitivity", "pfa") if name in parameters)


def print_table(title, runs, areas):
    """One row a method. Over several data sets, counts are pooled and the other figures averaged."""
    rows = []
    for method, own in runs.groupby("method_name"):
        figures = {
            "Frames": f"{own['frames'].sum():.0f}",
            "IoU %": f"{100 * own['iou'].mean():.1f}",
            "Pd %": f"{100 * own['hits'].sum() / own['targets'].sum():.1f}",
            "Fa": f"{1e6 * own['false_pixels'].sum() / own['pixels'].sum():.1f}",
            "AUC": f"{own[areas].mean():.4f}",
            "ms": f"{1e3 * own['seconds_per_frame'].median():.0f}",
            "k, floor": mask_rule(json.loads(own["parameters"].iloc[0])),
        }
        rows.append(
            {"Method": f"`{method}`", **{name: text for name, text in figures.items() if text != "nan"}}
        )
    rank = "Pd %" if areas == "target_auc" else "AUC" if title == "Cubes" else "IoU %"
    rows.sort(key=lambda row: (-float(row[rank]), float(row["Fa"])))
    print(f"\n## {title}\n\n| {' | '.join(rows[0])} |\n|{'---|' * len(rows[0])}")
    for row in rows:
        print(f"| {' | '.join(row.values())} |")


if __name__ == "__main__":
    runs = xr.open_zarr(f"{sys.argv[1]}/metrics.zarr").to_dataframe().reset_index()
    if (runs["status"] == "failed").any():
        raise SystemExit("Some runs failed. Run the flow again.")
    runs = runs[runs["status"] == "done"]
    is_sequence, is_stills = (
        runs["dataset"].str.startswith("hui-"),
        runs["dataset"].isin(["sirst", "irstd-1k"]),
    )
    print_table("SIRST", runs[runs["dataset"] == "sirst"], "auc")
    print_table("IRSTD-1k", runs[runs["dataset"] == "irstd-1k"], "auc")
    print_table("Sequences", runs[is_sequence], "target_auc")
    print_table("Cubes", runs[~is_sequence & ~is_stills], "auc")
