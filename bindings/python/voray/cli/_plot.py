"""One page for a result: a slice of the temperature, the temperature against radius, an image, and the spectra."""

from __future__ import annotations

import io
import os
from typing import TYPE_CHECKING, Any

import numpy as np

from .._opacities import HC_OVER_K
from ._result import Result, read_result
from ._units import JANSKY, SOLAR_LUMINOSITY, Array, length_unit_for, quantity

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SLICE_PIXELS = 320
# More dots than this hide each other, and slow the drawing.
_DOTS = 20_000
_SYMBOLS = {"Rsun": r"$R_\odot$"}


def _scale(low: float, high: float) -> Any:
    """Colors by the logarithm, unless the range is too short to show a decade's ticks."""
    from matplotlib.colors import LogNorm, Normalize

    if high <= 0:
        return Normalize(0, 1)
    return LogNorm(low, high) if 0 < 5 * low < high else Normalize(min(low, 0.99 * high), high)


def _plain_ticks(axis: Any, low: float, high: float) -> None:
    """Labels a logarithmic axis of under three decades with plain numbers."""
    from matplotlib.ticker import LogLocator, NullFormatter

    if axis.get_scale() == "log" and high < 1e3 * low and 1e-3 < low and high < 1e5:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 50 * low else (1, 3)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


def _half_width(result: Result) -> float:
    return float(result.observer["pixel"] * result.observer["image"].shape[-1] / 2)


def _draw_map(axes: Any, values: Array, half: float, label: str, **style: Any) -> None:
    shown = axes.imshow(values, origin="lower", extent=(-half, half, -half, half), interpolation="nearest", **style)
    extend = "max" if (values > shown.get_clim()[1]).any() else "neither"
    bar = axes.figure.colorbar(shown, cax=axes.inset_axes((1.03, 0, 0.045, 1)), label=label, extend=extend)
    _plain_ticks(bar.ax.yaxis, *shown.get_clim())


def _slice(axes: Any, result: Result, unit: str, size: float) -> None:
    """T in the plane through the centre that holds x and z, weighted among the nearest particles."""
    from scipy.spatial import KDTree

    particles, centre, half = result.particles, result.observer["centre"], _half_width(result)
    temperature, spacing = particles["temperature"], np.cbrt(particles["mass"] / particles["density"])
    steps = (np.arange(_SLICE_PIXELS) + 0.5) * 2 * half / _SLICE_PIXELS - half
    x, z = np.meshgrid(steps, steps)
    points = np.column_stack([x.ravel(), np.zeros(x.size), z.ravel()])
    distances, near = KDTree(particles["position"] - centre).query(points, range(1, min(8, len(spacing)) + 1))
    weights = (1 - (distances / (1.001 * distances[:, -1:] + 1e-9 * half)) ** 2) ** 2
    values = (weights * temperature[near]).sum(axis=1) / weights.sum(axis=1)
    values[(distances > 1.1 * spacing[near]).all(axis=1)] = np.nan
    seen = temperature if np.isnan(values).all() else values[~np.isnan(values)]
    scale = _scale(max(seen.min(), 1e-4 * seen.max()), seen.max())
    _draw_map(axes, values.reshape(x.shape), half / size, "temperature (K)", norm=scale, cmap="plasma")
    stars = result.stars["position"] - centre
    stars = stars[(np.abs(stars) < [half, 0.05 * half, half]).all(axis=1)] / size
    # A crowd of full markers would hide the gas.
    marker = {"marker": "*", "ms": 7, "mec": "black", "mew": 0.5} if len(stars) < 20 else {"marker": ".", "ms": 1}
    axes.plot(stars[:, 0], stars[:, 2], linestyle="", color="white", **marker)
    axes.set(
        title="Temperature in the x–z plane", xlabel=f"x from the centre ({unit})", ylabel=f"z from the centre ({unit})"
    )


def _profile(axes: Any, result: Result, unit: str, size: float) -> None:
    radius = np.linalg.norm(result.particles["position"] - result.observer["centre"], axis=1) / size
    order = np.argsort(radius)
    radius, temperature = radius[order], result.particles["temperature"][order]
    # The few particles nearest the centre are all shown, as they span much of the axis.
    dots = np.union1d(np.arange(min(len(radius), 500)), np.linspace(0, len(radius) - 1, _DOTS).astype(int))
    axes.plot(radius[dots], temperature[dots], ".", markersize=2, alpha=0.35, rasterized=True, label="particles")
    edges = np.unique(np.geomspace(10, len(radius) + 10, 40).astype(int) - 10)
    shells = [slice(first, last) for first, last in zip(edges, edges[1:]) if last - first > 2]
    medians = [[np.median(values[shell]) for shell in shells] for values in (radius, temperature)]
    axes.plot(*medians, color="black", label="median")
    if len(result.stars["position"]) and radius[-1] > 0:
        axes.set_xscale("log", nonpositive="mask")
        axes.set_xlim(max(0.8 * radius[radius > 0][0], 1e-5 * radius[-1]), 1.2 * radius[-1])
    if 0 < 5 * temperature.min() < temperature.max():
        axes.set_yscale("log")
    axes.set(title="Temperature against radius", xlabel=f"distance from the centre ({unit})", ylabel="temperature (K)")
    _plain_ticks(axes.xaxis, *axes.get_xlim())
    _plain_ticks(axes.yaxis, *axes.get_ylim())
    axes.legend(markerscale=4, loc="upper right")


def _image(axes: Any, result: Result, unit: str, size: float, wavelength: float | str | None) -> None:
    from matplotlib import colormaps

    image, light, label = result.image(wavelength)[0], "of all light", "intensity (erg s$^{-1}$ cm$^{-2}$ sr$^{-1}$)"
    if wavelength is not None:
        image, label = image / JANSKY, "intensity (Jy sr$^{-1}$)"
        light = f"at {quantity('--wavelength', wavelength, 'um'):g} µm"
    lit = np.sort(image[image > 0])
    low, high = 0.0, 0.0
    if len(lit):
        # Each star is one pixel, and would take the whole scale.
        high = lit[max(len(lit) - 1 - len(result.stars["position"]), len(lit) // 2)]
        low = min(np.quantile(lit[lit > 1e-7 * high], 0.05) / 2, high / 10)
    colors = colormaps["inferno"].with_extremes(bad="black")
    _draw_map(axes, image, _half_width(result) / size, label, norm=_scale(low, high), cmap=colors)
    title = f"Image {light}, inclined by {result.observer['inclination'][0]:g}°"
    axes.set(title=title, xlabel=f"offset on the sky ({unit})", ylabel=f"offset on the sky ({unit})")


def _starlight(result: Result, wavelengths: Array) -> Array:
    """The ν L_ν of the stars' black bodies."""
    x = HC_OVER_K / (wavelengths[:, np.newaxis] * result.stars["temperature"])
    return np.asarray(15 / np.pi**4 * x**4 * np.exp(-x) / -np.expm1(-x) @ result.stars["luminosity"])


def _spectra(axes: Any, result: Result) -> None:
    inclinations, (wavelengths, spectra) = result.observer["inclination"], result.spectrum()
    if not len(wavelengths):
        apparent = 4 * np.pi * result.observer["spectrum"].sum(axis=1) / SOLAR_LUMINOSITY
        axes.plot(inclinations, apparent, "o")
        axes.set(title="Luminosity (--groups gives a spectrum)", xlabel="inclination (degrees)")
        axes.set(ylabel=r"apparent luminosity ($L_\odot$)", ylim=(0, None))
        return
    # Each curve is thinner than the last, so that equal ones all show.
    for view, width in zip(np.argsort(inclinations), np.linspace(1.2, 3.6, len(inclinations))[::-1]):
        label = f"inclined by {inclinations[view]:g}°"
        axes.plot(
            wavelengths, spectra[view] / SOLAR_LUMINOSITY, "o-", linewidth=width, markersize=2 + width, label=label
        )
    peak = spectra.max()
    if len(result.stars["position"]):
        fine = np.geomspace(wavelengths.min(), wavelengths.max(), 200)
        starlight = _starlight(result, fine)
        axes.plot(fine, starlight / SOLAR_LUMINOSITY, "--", color="gray", label="starlight alone", zorder=1)
        peak = max(peak, starlight.max())
    if peak > 0:
        axes.set_yscale("log", nonpositive="mask")
        axes.set_ylim(max(spectra.min() / 2, 1e-6 * peak) / SOLAR_LUMINOSITY, 3 * peak / SOLAR_LUMINOSITY)
    axes.set(title="Spectrum", xscale="log", xlabel="wavelength (µm)", ylabel=r"apparent $\nu L_\nu$ ($L_\odot$)")
    axes.legend()


def plot(result: Result | str | os.PathLike[str], *, wavelength: float | str | None = None) -> Figure:
    """The page for a result or its HDF5 file. The image is the first view's, of all light or at ``wavelength``."""
    from matplotlib.figure import Figure

    class Page(Figure):
        def _repr_png_(self) -> bytes:
            """Shows the page in a notebook, which does so by itself only once pyplot is in use."""
            self.savefig(picture := io.BytesIO(), format="png")
            return picture.getvalue()

    found = result if isinstance(result, Result) else read_result(result)
    name, size = length_unit_for(_half_width(found))
    unit = _SYMBOLS.get(name, name)
    figure = Page(figsize=(10.5, 8.6), layout="constrained")
    panels = figure.subplots(2, 2).ravel()
    _slice(panels[0], found, unit, size)
    _profile(panels[1], found, unit, size)
    _image(panels[2], found, unit, size, wavelength)
    _spectra(panels[3], found)
    about = found.about
    title = (
        f"{os.path.basename(about['snapshot'])}: {len(found.particles['mass']):,} particles, opacity {about['opacity']}"
    )
    if about["surface_depth"] > 1:
        title += "\nThe particles do not resolve the photosphere"
    figure.suptitle(title.encode(errors="backslashreplace").decode(), parse_math=False, usetex=False)
    return figure
