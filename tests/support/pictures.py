"""A real picture."""

import io

from PIL import Image

Image.new("RGB", (64, 48), "teal").save(_file := io.BytesIO(), "PNG")
PNG = _file.getvalue()
