"""Photograph the dashboard during a run, with the Chromium on PATH. The argument is the picture's path."""

import shutil
import subprocess
import sys
import tempfile

from playwright.sync_api import sync_playwright


def main():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        print("Skipped: there is no chromium on PATH.")
        return
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        options = ["--workers", "2", "--dashboard-port", "0", "--realizations", "1000000", "--quiet"]
        command = [sys.executable, "-m", "fesom_xr", "demo", "-o", f"{folder}/run.zarr", *options]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as job:
            browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])
            page = browser.new_page(viewport={"width": 1200, "height": 700})
            page.goto(job.stdout.readline().split()[1])
            page.wait_for_timeout(12_000)
            page.screenshot(path=sys.argv[1])
            browser.close()
            job.communicate()


if __name__ == "__main__":
    main()
