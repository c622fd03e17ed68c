"""A page as Chromium shows it."""

import re
import shutil
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
needs_browser = pytest.mark.skipif(not BROWSER, reason="Chromium is not installed")


def probed(page, script):
    """What a script that is added to the page leaves in its body."""
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        (copy := Path(folder, "probed.html")).write_bytes(page.read_bytes() + script.encode())
        flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking"]
        flags += [f"--user-data-dir={folder}/profile", "--window-size=1280,800", "--dump-dom"]
        shown = subprocess.run(
            [BROWSER, *flags, copy.as_uri()], capture_output=True, timeout=300, check=True
        )
    return re.search(r"<body>(.*)</body>", shown.stdout.decode(), re.DOTALL)[1]
