"""A table of peaks or of stretches."""

from typing import Any

import numpy as np

from aibt_gpu import display


class Listing(dict[str, np.ndarray]):
    """A dictionary of columns, which `pandas.DataFrame` takes. It shows as a short table."""

    def _shown(self) -> tuple[str, display.Shown, int]:
        count, columns = len(next(iter(self.values()), ())), dict[str, list[str]]()
        some = display.rows_to_show(count)
        for name, values in self.items():
            if f"{name}_lower" in self:
                limits = values[some], self[f"{name}_lower"][some], self[f"{name}_upper"][some]
                columns[name] = [
                    "{} ({} to {})".format(*each) for each in map(display.to_the_interval, *limits)
                ]
            elif not name.endswith(("_lower", "_upper")):
                columns[name] = [
                    f"{each:.2f}" if name == "probability" else display.plainly(each) for each in values[some]
                ]
        return f"{count} found", columns, count

    def __repr__(self) -> str:
        return display.as_text(*self._shown())

    def _repr_html_(self) -> str:
        return display.as_html(*self._shown())

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))
