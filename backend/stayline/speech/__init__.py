"""Speech in and out: decoding, recognition, spoken text and voices."""

import os

# Read when NumPy loads. After each spectrogram its threads would spin on Whisper's cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
