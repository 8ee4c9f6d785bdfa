"""The colours of plots, each with one meaning."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType

import numpy as np

COLORS = ("#1f5f8b", "#e08e1b", "#b5322e", "#3f8f6b", "#7b5ea7", "#5aa9d6", "#8a6d4b", "#777777")
"""Eight distinct colours, for categories that `COLOR_OF` does not name."""

COLOR_OF: Mapping[str, str] = MappingProxyType(
    {
        "estimate": "#263238",
        "data": "#7d8790",
        "other": "#b4bcc3",
        "repair": "#1f5f8b",
        "demolition": "#e08e1b",
        "collapse": "#b5322e",
        "structural": "#7b5ea7",
        "nonstructural": "#3f8f6b",
        "nonstructural-drift": "#2c6e49",
        "nonstructural-acceleration": "#8cc7a1",
        "contents": "#8a6d4b",
    }
)
"""The reserved colours, by meaning. "estimate" is a chart's main result, and "data" what it was fitted to."""

_SERIES = ("#00a0b0", "#d6609a", "#a3a327", "#5b7fff", "#ff8a75", "#005f63", "#c49ae0", "#7a1f4f", "#8fd3f4", "#5c5c00")
# The colormaps that pbee's plots use, so that a report need not import matplotlib. They are Cynthia Brewer's
# ColorBrewer schemes (colorbrewer.org, Apache License 2.0).
_COLORMAPS = {
    "Blues": "f7fbff deebf7 c6dbef 9ecae1 6baed6 4292c6 2171b5 08519c 08306b",
    "Greens": "f7fcf5 e5f5e0 c7e9c0 a1d99b 74c476 41ab5d 238b45 006d2c 00441b",
    "Greys": "ffffff f0f0f0 d9d9d9 bdbdbd 969696 737373 525252 252525 000000",
    "PuBuGn": "fff7fb ece2f0 d0d1e6 a6bddb 67a9cf 3690c0 02818a 016c59 014636",
    "Purples": "fcfbfd efedf5 dadaeb bcbddc 9e9ac8 807dba 6a51a3 54278f 3f007d",
    "RdPu": "fff7f3 fde0dd fcc5c0 fa9fb5 f768a1 dd3497 ae017e 7a0177 49006a",
    "YlOrRd": "ffffcc ffeda0 fed976 feb24c fd8d3c fc4e2a e31a1c bd0026 800026",
}


def series_colors(count: int, skip: int = 0) -> list[str]:
    """Return `count` colours for named series, such as buildings or methods, none of which is in `COLOR_OF`.

    A page's second set of series passes the size of the first as `skip`. After ten, they repeat.
    """
    return [_SERIES[(skip + i) % len(_SERIES)] for i in range(count)]


def shades(count: int, hues: str = "PuBuGn") -> list[str]:
    """Return `count` colours from light to dark, for levels of one quantity, from the matplotlib colormap `hues`."""
    return sample_colormap(hues, [0.35 + 0.65 * (i + 1) / count for i in range(count)])


def sample_colormap(name: str, fractions: Sequence[float]) -> list[str]:
    """Return the colours at `fractions` of the matplotlib colormap `name`."""
    if name not in _COLORMAPS:
        from matplotlib import colormaps, colors

        return [colors.to_hex(colormaps[name](float(fraction))) for fraction in fractions]
    anchors = np.frombuffer(bytes.fromhex(_COLORMAPS[name]), np.uint8).reshape(-1, 3)
    channels = [np.interp(fractions, np.linspace(0, 1, len(anchors)), channel) for channel in anchors.T]
    return [f"#{color.tobytes().hex()}" for color in np.column_stack(channels).round().astype(np.uint8)]
