"""Draws pwa/icons/ from pwa/icon.svg, with the Chromium on the PATH."""

import shutil
from pathlib import Path

from playwright.sync_api import sync_playwright

PWA = Path(__file__).parent.parent / "pwa"
# The system cuts these to its own shape, so they fill the square and keep the mark in the middle.
FULL_BLEED = "rect { rx: 0 } path { transform-origin: center; scale: %s }"
ICONS = {
    "icon-192": (192, ""),
    "icon-512": (512, ""),
    "maskable-512": (512, FULL_BLEED % 0.8),
    "apple-touch-icon": (180, FULL_BLEED % 0.95),
    # Android's status bar uses only its outline.
    "badge": (96, "rect { display: none } path { transform-origin: center; scale: 1.25 }"),
}

with sync_playwright() as playwright:
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    source = (PWA / "icon.svg").read_text()
    for name, (size, style) in ICONS.items():
        page = browser.new_page(viewport={"width": size, "height": size})
        page.set_content(f"<style>body {{ margin: 0 }} {style}</style>{source}")
        page.screenshot(path=PWA / "icons" / f"{name}.png", omit_background=True)
