"""Colours that stay distinct with colour blindness."""

import numpy as np

#: The set of Okabe and Ito, without its yellow, which is too pale for a line.
SERIES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
NAMED = {"ink": "#1b2430", "grey": "#8a94a0"}

# Lightness changes steadily along each ramp, or along each half of the diverging one.
_RAMPS = {
    "sequential": ("#3b3a8c", "#2f6bab", "#2f9aa8", "#6cc19a", "#c4e08c", "#fdf6b8"),
    "diverging": ("#174a8b", "#4a90c6", "#aed2e8", "#ffffff", "#f8c5a4", "#dd7048", "#932018"),
    "heat": ("#f3f9fd", "#b9d9ee", "#5fa3d0", "#17508f"),
}


def series_colour(colour: int | str) -> str:
    return NAMED[colour] if isinstance(colour, str) else SERIES[colour % len(SERIES)]


def palette(name: str, count: int) -> list[str]:
    anchors = np.array([list(bytes.fromhex(colour[1:])) for colour in _RAMPS[name]])
    places = np.linspace(0, len(anchors) - 1, count)
    if (
        name == "diverging" and count >= 6
    ):  # both bands beside zero are white, so that noise there is not seen
        half = np.linspace(0, (len(anchors) - 1) / 2, count // 2)
        places = np.concatenate([half, half[-1:].repeat(count % 2), half + half[-1]])
    channels = [np.interp(places, np.arange(len(anchors)), channel) for channel in anchors.T]
    return ["#" + bytes(colour).hex() for colour in np.rint(channels).astype(int).T.tolist()]


def text_colour(background: str) -> str:
    """Black or white, whichever reads better."""
    red, green, blue = bytes.fromhex(background[1:])
    return "#000000" if 0.299 * red + 0.587 * green + 0.114 * blue > 128 else "#ffffff"
