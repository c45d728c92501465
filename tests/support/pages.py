"""What a page holds, read without a browser."""

import base64
import json
import re
import zlib
from contextlib import suppress
from html import unescape
from urllib.parse import unquote

import numpy as np

_DATA = re.compile(r'(?s)<script type="application/json"[^>]*>(.*?)</script>')


def recording_data(page):
    return json.loads(_DATA.search(page.read_text("utf-8"))[1])


def unpacked(packed):
    planes = np.frombuffer(zlib.decompress(base64.b64decode(packed["data"])), np.uint8)
    zigzag = 256 ** np.arange(packed["width"]) @ planes.reshape(packed["width"], -1)
    levels = np.cumsum(np.where(zigzag % 2, -(zigzag + 1) // 2, zigzag // 2))
    return np.where(levels, (packed["base"] + levels) * packed["step"], np.nan)


def everything_in(file):
    """Its text as it is, and with HTML, URLs, JSON, Base64 and compression undone."""
    text = file.read_bytes().decode(errors="replace")
    forms = [text, unescape(text), unquote(text)]
    forms += [json.dumps(json.loads(data), ensure_ascii=False) for data in _DATA.findall(text)]
    for encoded in re.findall(r'[",]([A-Za-z0-9+/]{12,}={0,2})"', text):
        with suppress(ValueError, zlib.error):
            forms.append((raw := base64.b64decode(encoded)).decode(errors="replace"))
            forms.append(zlib.decompress(raw, 47).decode(errors="replace"))
    return "\n".join(forms)
