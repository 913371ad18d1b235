"""What the command prints: progress on standard error, and a summary on standard output."""

from __future__ import annotations

import shutil
import sys
import time

import numpy as np

from ._result import Result, imbalance
from ._snapshot import Snapshot
from ._units import SOLAR_LUMINOSITY, SOLAR_MASS, length_unit_for

# In a log, a stage that goes on gets a line this often.
_SECONDS_A_LINE = 2.0


def counted(count: int, noun: str) -> str:
    """Such as "1 star" and "2,000 stars"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


class ProgressLine:
    """One line that is rewritten on a terminal, and now and then a new one in a log."""

    def __init__(self) -> None:
        self.is_live, self.stage, self.shown = sys.stderr.isatty(), "", 0.0

    def __call__(self, text: str) -> None:
        stage, now = text.partition(":")[0], time.monotonic()
        if self.is_live:
            print(f"\r{text[: shutil.get_terminal_size().columns - 1]}\033[K", end="", file=sys.stderr, flush=True)
        elif stage != self.stage or now - self.shown > _SECONDS_A_LINE:
            print(text, file=sys.stderr, flush=True)
            self.stage, self.shown = stage, now

    def clear(self) -> None:
        """Leaves the terminal's line empty for what follows."""
        if self.is_live:
            self("")


def describe(snapshot: Snapshot) -> str:
    """A line by which a user can tell that the units were understood."""
    extent = float(np.ptp(snapshot.position, axis=0).max())
    unit, size = length_unit_for(extent)
    return (
        f"{snapshot.name}: {snapshot.format}, {counted(len(snapshot.mass), 'particle')} of "
        f"{snapshot.mass.sum() / SOLAR_MASS:.3g} Msun in all, {extent / size:.3g} {unit} across, "
        f"{counted(len(snapshot.stars.position), 'star')}"
    )


def summarize(result: Result) -> list[str]:
    """The scheme, the temperatures and the energy budget."""
    about, temperature = result.about, result.particles["temperature"]
    # Adding 0 takes the sign from −0.
    power = {name: float(value) + 0.0 for name, value in result.budget.items()}
    terms = [("from stars", "source_power"), ("from outside", "inflow_power")]
    terms += [("into the gas", "deposited_power"), ("escaping", "outflow_power")]
    effort = [counted(len(result.groups["absorption"]), "group"), counted(about["iterations"], "iteration")]
    return [
        f"opacity      {about['opacity']}",
        f"scheme       {about['scheme']}, {about['directions']} directions, {', '.join(effort)}",
        f"temperature  {temperature.min():.4g} to {temperature.max():.4g} K, "
        f"median {np.median(temperature):.4g} K ({about['temperatures']})",
        f"budget       balances to {imbalance(result.budget):.0e}",
        *(
            f"  {label:<13}{power[name]:12.4e} erg/s {power[name] / SOLAR_LUMINOSITY:11.4g} Lsun"
            for label, name in terms
        ),
    ]
