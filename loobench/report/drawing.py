"""Drawing figures, in several processes if there are many, and saving each as PNG and PDF."""

import io
import signal
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from loobench.core.collector import collector_paused
from loobench.report.style import WIDTH, themed

#: Makes a figure. It can be pickled, so that any process can call it.
Plot = Callable[[], Figure]

_Numbered = tuple[int, tuple[Plot, float]]

_DPI = 150
# A narrow figure gets more dots an inch, so that it stays sharp on a screen.
_FEWEST_DOTS_ACROSS = 1000
# A process takes as long to start as two or three figures take to draw.
_FIGURES_PER_PROCESS = 4
# A process whose parent was killed ends after this long.
_IDLE_SECONDS = 20


class Files(NamedTuple):
    png: bytes
    pdf: bytes


def draw_all(plots: Sequence[Plot], jobs: int | None = None, widths: Sequence[float] = ()) -> list[Files]:
    """Draw in this process and up to ``jobs`` − 1 others (None: one per core). A free one takes the next plot.

    ``widths`` are the figures' own, which set the size of their text.
    """
    from loky import ProcessPoolExecutor, cpu_count

    sized = list(zip(plots, widths or [WIDTH] * len(plots), strict=True))
    waiting, drawn = deque(enumerate(sized)), dict[int, Files]()
    processes = min(jobs or cpu_count(), len(plots) // _FIGURES_PER_PROCESS)
    pools = [ProcessPoolExecutor(1, timeout=_IDLE_SECONDS) for _ in range(processes - 1)]
    # Other processes lack the settings that a program has changed in this one.
    settings = {name: mpl.rcParams[name] for name in mpl.rcParams if name != "backend"}
    feeders = [threading.Thread(target=_feed, args=[pool, settings, waiting, drawn], daemon=True) for pool in pools]
    try:
        for feeder in feeders:
            feeder.start()
        while taken := _take(waiting):
            drawn[taken[0]] = draw(*taken[1])
        for feeder in feeders:
            feeder.join()
    finally:
        waiting.clear()
        for pool in pools:
            pool.shutdown(kill_workers=True)
    # What another process failed to draw is drawn here, where an error has its whole traceback.
    return [drawn.get(number) or draw(*each) for number, each in enumerate(sized)]


def _take(waiting: deque[_Numbered]) -> _Numbered | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


def _feed(pool: Any, settings: dict[str, Any], waiting: deque[_Numbered], drawn: dict[int, Files]) -> None:
    """Hand plots to another process, one at a time, once it has imported its libraries."""
    if hasattr(signal, "pthread_sigmask"):
        # The process inherits this thread's mask, and so leaves Ctrl-C to its parent.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    with suppress(Exception):
        pool.submit(_prepare).result()
        while taken := _take(waiting):
            drawn[taken[0]] = pool.submit(draw, *taken[1], settings).result()


def _prepare() -> None:
    import seaborn  # noqa: F401


def draw(plot: Plot, width: float, settings: dict[Any, Any] | None = None) -> Files:
    """Make one figure in the report's style."""
    with mpl.rc_context(settings), themed(width), collector_paused():
        figure = plot()
        return Files(_png(figure, max(_DPI, round(_FEWEST_DOTS_ACROSS / width))), _pdf(figure))


def _png(figure: Figure, dpi: int) -> bytes:
    figure.set_dpi(dpi)
    canvas, file = FigureCanvasAgg(figure), io.BytesIO()
    canvas.draw()
    # The layout is settled, and solving it again for the PDF would take as long as drawing.
    figure.set_layout_engine(None)
    _with_palette(np.asarray(canvas.buffer_rgba())).save(file, "PNG", dpi=(dpi, dpi))
    return file.getvalue()


def _with_palette(pixels: np.ndarray) -> Image.Image:
    """Reduce RGBA pixels to 256 colours, which makes the file a third of the size."""
    image = Image.fromarray(pixels).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    # Each entry becomes the commonest colour that it stands for, so that flat areas keep theirs exactly.
    sample, entries = pixels.reshape(-1, 4)[::7].copy(), np.asarray(image).ravel()[::7]
    _, first, counts = np.unique(sample.view(np.uint32), return_index=True, return_counts=True)
    palette = np.array(image.getpalette(), dtype=np.uint8).reshape(-1, 3)
    for place in first[np.argsort(counts)]:
        palette[entries[place]] = sample[place, :3]
    image.putpalette(palette.tobytes())
    return image


def _pdf(figure: Figure) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format="pdf", metadata={"CreationDate": None})
    return file.getvalue()
