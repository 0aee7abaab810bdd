"""The page's Bokeh figures, empty. The page finds their parts by name, and sizes and fills them."""

from pathlib import Path
from typing import Any

from omd_stream.common.extras import require

_PANEL, _GRID, _AXIS = "#10161f", "#1f2937", "#8796a9"


def bokeh_script() -> Path:
    return Path(_bokeh("settings").settings.bokehjs_path(), "js", "bokeh.min.js")


def figures() -> list[dict[str, Any]]:
    """Each as Bokeh's JSON, for the page's element of the same name."""
    frequency, amplitude, waves = _figure("linear"), _figure("log"), _figure("linear")
    amplitude.yaxis.formatter = _bokeh("models").PrintfTickFormatter(format="%.3g")
    amplitude.ygrid[0].update(minor_grid_line_color=_GRID, minor_grid_line_alpha=0.4)
    waves.yaxis.visible = waves.ygrid.visible = False
    named = {"frequency": frequency, "amplitude": amplitude, "waves": waves}
    return [_bokeh("embed").json_item(figure, name) for name, figure in named.items()]


def _figure(scale: str) -> Any:
    figure = _bokeh("plotting").figure(
        name="plot",
        x_range=(-60, 0),
        y_range=(0.1, 1),
        y_axis_type=scale,
        sizing_mode="stretch_both",
        tools="",
        toolbar_location=None,
        background_fill_color=_PANEL,
        border_fill_color=_PANEL,
        outline_line_color=_GRID,
    )
    lines = _bokeh("models").ColumnDataSource({"xs": [], "ys": [], "colour": []}, name="lines")
    figure.multi_line("xs", "ys", color="colour", source=lines, line_cap="round")
    figure.grid.grid_line_color = _GRID
    for axis in figure.axis:
        axis.update(
            axis_line_color=None,
            major_tick_line_color=None,
            minor_tick_line_color=None,
            major_tick_out=0,
            minor_tick_out=0,
            major_label_text_color=_AXIS,
            major_label_text_font="monospace",
        )
    return figure


def _bokeh(module: str) -> Any:
    return require(f"bokeh.{module}", "dashboard", "the dashboard")
