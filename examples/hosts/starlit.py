"""Lights an SPH snapshot with a star, and plots each particle's heating."""

import argparse
import csv
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import LogNorm
from numpy.typing import NDArray

import voray


def read(path: Path) -> dict[str, NDArray[np.float64]]:
    """The columns x, y, z if there is one, h, mass and rho of a CSV file, in any order or letter case."""
    text = path.read_text(encoding="utf-8-sig", errors="replace").splitlines()
    lines = [(number, line.partition("#")[0]) for number, line in enumerate(text, 1)]
    rows = [(number, next(csv.reader([line], skipinitialspace=True))) for number, line in lines if line.strip(" \t,")]
    names = [name.strip().lower() for name in rows[0][1]] if rows else []
    columns = {}
    for name in ["x", "y", "h", "mass", "rho"] + ["z"] * ("z" in names):
        if names.count(name) != 1 or len(rows) < 2:
            raise SystemExit(f"{path}: expected UTF-8 text with commas, one column named {name}, and some particles")
        values = []
        for number, row in rows[1:]:
            try:
                values.append(float(dict(zip(names, row))[name] if len(row) >= len(names) else ""))
            except ValueError:
                raise SystemExit(f"{path}:{number}: expected {len(names)} values, with a number for {name}") from None
        columns[name] = np.array(values)
    return {name: values[columns["h"] > 0] for name, values in columns.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("snapshot", type=Path, help="a CSV file with the columns x, y, z (in 3D), h, mass and rho")
    parser.add_argument("picture", nargs="?", default="heating.png")
    parser.add_argument(
        "--depth", type=float, default=0.3, help="the optical depth of the median radius at mean density"
    )
    arguments = parser.parse_args()
    gas = read(arguments.snapshot)
    position = np.column_stack([gas[axis] for axis in "xyz" if axis in gas])
    star = np.average(position, axis=0, weights=gas["mass"])
    radius = np.median(np.linalg.norm(position - star, axis=1))
    opacity = arguments.depth / radius * gas["rho"] / gas["rho"].mean()

    with voray.Solver(len(star)) as solver:
        solver.set_fields(position=position, h=gas["h"], volume=gas["mass"] / gas["rho"])
        solver.set_fields(absorption=opacity / 2, scattering=opacity / 2)
        solver.set_point_sources([star], [1.0])
        solver.step(voray.STEADY)
        heating = solver.field("deposition") / gas["mass"]
        print(f"The gas absorbs {solver.number('deposited_power'):.1%} of the star's light")

    figure, axes = plt.subplots(figsize=(6.5, 5), layout="constrained")
    order, least = np.argsort(heating), max(np.percentile(heating, 2), 1e-8 * heating.max())
    dots = axes.scatter(
        gas["x"][order], gas["y"][order], c=np.maximum(heating[order], least), s=8, norm=LogNorm(), cmap="inferno"
    )
    axes.plot(star[0], star[1], "c*", markersize=12)
    axes.set(xlabel="x", ylabel="y", aspect="equal")
    figure.colorbar(dots, label="heating per mass, for unit luminosity")
    figure.savefig(arguments.picture, dpi=110)


if __name__ == "__main__":
    main()
