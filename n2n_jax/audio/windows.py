"""Covering a long recording with overlapping windows of one size."""

from typing import NamedTuple


class Window(NamedTuple):
    """In frames. The window hears from `start`, and answers for the frames from `keep_from` up to `keep_to`."""

    start: int
    keep_from: int
    keep_to: int


def split_into_windows(total_frames: int, window_frames: int, margin_frames: int) -> list[Window]:
    """Every frame is kept by one window, at least `margin_frames` from its edges.

    The last window is moved back to end just after the recording, so that it is not mostly silence.
    """
    stride = window_frames - 2 * margin_frames
    last_start = max(total_frames - stride, 0) - margin_frames
    return [
        Window(min(first - margin_frames, last_start), first, min(first + stride, total_frames))
        for first in range(0, total_frames, stride)
    ]
