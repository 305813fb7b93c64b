"""Hands samples to PyAV."""

from collections.abc import Iterator

import av
import numpy as np
from numpy.typing import NDArray

# PyAV's resampler pools a buffer for each frame in flight, as large as the largest frame, and is
# freed only by the garbage collector. One frame for a whole sentence would leave megabytes behind.
_FRAME_SAMPLES = 2048


def mono_frames(samples: NDArray[np.float32], sample_rate: int) -> Iterator[av.AudioFrame]:
    for start in range(0, len(samples), _FRAME_SAMPLES):
        plane = samples[start : start + _FRAME_SAMPLES].reshape(1, -1)
        frame = av.AudioFrame.from_ndarray(plane, format="fltp", layout="mono")
        frame.sample_rate = sample_rate
        yield frame
