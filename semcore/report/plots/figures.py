"""matplotlib figures that pyplot does not know of, and text that is drawn as it was typed."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from semcore.errors import SemError, listing, warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def new_figure(width: float, height: float, layout: Any = "constrained") -> "Figure":
    """The size is in inches."""
    try:
        from semcore.report.plots.notebook_figure import NotebookFigure
    except ImportError:
        raise SemError(
            'Plots, and diagrams as PNG or PDF, need matplotlib: run pip install ".[plot]" in the checkout. '
            "A diagram as SVG needs nothing."
        ) from None
    return NotebookFigure(figsize=(width, height), layout=layout)


def families_for(texts: Iterable[str], preferred: Sequence[str] = ()) -> list[str]:
    """The first installed font of `preferred`, or matplotlib's default, then fonts for the letters that it lacks."""
    from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font

    upright = [font for font in fontManager.ttflist if font.style == "normal" and font.weight in (400, "normal")]
    files = {font.name: font.fname for font in upright if "Last Resort" not in font.name}
    default = findfont(FontProperties())
    usual = get_font(default).family_name
    files[usual] = default
    missing = {c for text in texts for c in text if c.isprintable()}
    families: list[str] = []
    for family in [*(name for name in preferred if name in files), usual, *sorted(files)]:
        try:
            font = get_font(files[family])
        except (OSError, RuntimeError):  # removed or damaged since matplotlib listed it
            continue
        covered = {c for c in missing if font.get_char_index(ord(c))}
        if covered or not families:
            families.append(family)
        missing -= covered
        if not missing:
            return families
    warn(
        f"No font that matplotlib knows has {listing(sorted(missing), 6)}, so these letters will show as boxes. "
        "Install a font that has them, such as Noto Sans CJK. A diagram as SVG uses the reader's fonts instead."
    )
    return families


def plain(families: Sequence[str]) -> dict[str, Any]:
    """Text properties under which dollar signs and backslashes mean nothing."""
    return {"family": list(families), "parse_math": False, "usetex": False}
