"""Photograph the dashboard during a run, with the Chromium on PATH. The argument is the picture's path."""

import os
import shutil
import subprocess
import sys
import tempfile
import time


def main():
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        print("Skipped: there is no chromium on PATH.")
        return
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update", "--window-size=1300,800"),
        *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
    ]
    with tempfile.TemporaryDirectory() as folder:
        options = ["--workers", "2", "--dashboard-port", "0", "--realizations", "1500000", "--quiet"]
        command = [sys.executable, "-m", "fesom_xr", "demo", "-o", f"{folder}/run.zarr", *options]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as job:
            address = job.stdout.readline().split()[1]
            time.sleep(5)
            shot = [
                f"--user-data-dir={folder}/profile",
                f"--screenshot={sys.argv[1]}",
                "--timeout=15000",
                address,
            ]
            subprocess.run([browser, *flags, *shot], check=True, capture_output=True, timeout=120)
            job.communicate()


if __name__ == "__main__":
    main()
