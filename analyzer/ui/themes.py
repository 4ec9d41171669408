"""The dark and the light theme, and what a terminal of 16 colours needs.

Widgets draw in the dark theme's colours. A filter on their output swaps those for others.
"""

from collections.abc import Mapping
from functools import lru_cache

from rich.color import Color as RichColor
from rich.segment import Segment
from rich.style import Style
from textual.color import Color
from textual.filter import LineFilter
from textual.theme import Theme

from analyzer.ui import look

# No light colour is also a dark one, as what lies under a dialog passes the filter twice.
_LIGHT = {
    look.INK: "#1c222b", look.FAINT: "#566072", look.RULE: "#c3cad6",
    look.PAPER: "#fdfdfe", look.SURFACE: "#f1f3f7", look.PANEL: "#e3e7ee",
    look.SELECTED: "#b9d6fb", look.IDLE_SELECTED: "#d9dfe9",
    look.BLUE: "#0a55b8", look.GREEN: "#146a2c", look.RED: "#b3182a",
    look.PURPLE: "#7a2bb0", look.AMBER: "#7d5200",
    # Protocols and series.
    "#5fd7c5": "#00675c", "#9bd97a": "#3a6610", "#f0a875": "#96400a", "#aeb0ff": "#4547bd",
    "#f29ec4": "#a02665", "#c9d66b": "#586100", "#7fd0f0": "#086083",
    # Behind rows with problems, messages, and the filter.
    "#3d1a1f": "#fde3e5", "#33204a": "#f0e4fc", "#2e2917": "#fcf3d4",
    "#1d3350": "#d8e8fc", "#453a14": "#fae9b0", "#5a1f27": "#fbcdd2",
    "#17361f": "#d8f3dc", "#451c22": "#fbd9dc",
}  # fmt: skip
# The nearest of 16 colours is a bright black, and Linux's console has no such background.
_FEW_COLOURS = {look.SELECTED: "#0000aa", look.IDLE_SELECTED: "#0000aa"}
_FEW_LIGHT_COLOURS = _LIGHT | {look.SELECTED: "#55ffff", look.IDLE_SELECTED: "#55ffff"}
_SYSTEMS_OF_FEW_COLOURS = ("standard", "windows")


def _theme(name: str, swaps: Mapping[str, str]) -> Theme:
    def own(colour: str) -> str:
        return swaps.get(colour, colour)

    return Theme(
        name=name,
        dark=not swaps,
        primary=own(look.BLUE),
        secondary=own(look.PURPLE),
        accent=own(look.BLUE),
        success=own(look.GREEN),
        warning=own(look.AMBER),
        error=own(look.RED),
        foreground=own(look.INK),
        background=own(look.PAPER),
        surface=own(look.SURFACE),
        panel=own(look.PANEL),
        variables={
            "text-disabled": own(look.FAINT),
            "scrollbar": own(look.RULE),
            "scrollbar-hover": own(look.FAINT),
            "scrollbar-background": own(look.PAPER),
            "scrollbar-background-hover": own(look.PAPER),
            "scrollbar-background-active": own(look.PAPER),
            # These two are left to the filter, which knows how many colours there are.
            "block-cursor-background": look.SELECTED,
            "block-cursor-blurred-background": look.IDLE_SELECTED,
            "block-cursor-foreground": own(look.INK),
        },
    )


DARK, LIGHT = _theme("dark", {}), _theme("light", _LIGHT)


class Recolouring(LineFilter):
    def __init__(self, swaps: Mapping[str, str]) -> None:
        super().__init__()
        self._swaps = {
            RichColor.parse(old).triplet: RichColor.parse(new) for old, new in swaps.items()
        }
        self._swapped = lru_cache(1024)(self._swap)

    def apply(self, segments: list[Segment], background: Color) -> list[Segment]:
        return [Segment(text, style and self._swapped(style)) for text, style, _ in segments]

    def _swap(self, style: Style) -> Style:
        colours = (each and self._swaps.get(each.triplet) for each in (style.color, style.bgcolor))
        return style + Style.from_color(*colours)


def filters_for(theme: Theme, colour_system: str | None) -> list[LineFilter]:
    if colour_system in _SYSTEMS_OF_FEW_COLOURS:
        return [Recolouring(_FEW_COLOURS if theme.dark else _FEW_LIGHT_COLOURS)]
    return [] if theme.dark else [Recolouring(_LIGHT)]
