"""One sheet: the customary views of a device, with each figure's construction on them."""

from collections.abc import Mapping
from dataclasses import replace

from studio.extraction.result import Extraction
from studio.plotting.figure import Panel

_MOST_PANELS = 8  # With the fit's, three rows of three.
_FEW_PANELS = 3  # With fewer, the first method's other panels are shown too.
_READINGS = ("measured", "left out")


def sheet_panels(results: Mapping[str, Extraction]) -> list[Panel]:
    """The first panel of each method that gave a figure. Constructions on the same view of a curve share one."""
    panels: dict[object, Panel] = {}
    for stage, result in results.items():
        for panel in result.figure().panels[:1]:
            shows_readings = any(one.label == "measured" for one in panel.series)
            key = (panel.x, panel.y, result.sweep.index) if result.sweep and shows_readings else stage
            if key in panels:
                panels[key] = _merged(panels[key], panel, stage)
            else:
                panels[key] = replace(panel, title=stage)
    shown = list(panels.values())[:_MOST_PANELS]
    for result in list(results.values())[:1]:
        shown += result.figure().panels[1 : 1 + max(_FEW_PANELS - len(shown), 0)]
    return shown


def _merged(panel: Panel, other: Panel, stage: str) -> Panel:
    first_colour = 1 + max(one.colour for one in panel.series)
    added = [one for one in other.series if one.label not in _READINGS]
    series = [replace(one, colour=first_colour + place) for place, one in enumerate(added)]
    return replace(panel, series=[*panel.series, *series], title=f"{panel.title}, {stage}")
