"""Runs the code of Markdown pages and notebooks in order, in a scratch copy of the examples.

`sh` and `python` blocks are run. A block whose fence says `file=NAME` is written to that file.
"""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
# The tests have a step of their own, and the environment is already set up and active.
SKIPPED = re.compile(r"^(\./dev (test|setup)|source |pip install ).*$", re.MULTILINE)


def run_page(page: Path, folder: Path) -> None:
    (folder / "circuits").symlink_to(ROOT / "circuits")
    blocks = re.findall(r"^```(\w+)(?: file=(\S+))?\n(.*?)^```", page.read_text(), re.M | re.S)
    if page.suffix == ".ipynb":
        cells = [
            cell for cell in json.loads(page.read_text())["cells"] if cell["cell_type"] == "code"
        ]
        blocks = [("python", "", "\n".join("".join(cell["source"]) for cell in cells))]
    for language, file, code in blocks:
        if file:
            (folder / file).write_text(code)
        elif language in ("sh", "python"):
            shell = language == "sh"
            code = SKIPPED.sub("", code).replace("./dev", f"'{ROOT}/dev'") if shell else code
            print(f"{page}: {code.strip().partition(chr(10))[0]}", flush=True)
            command = ["bash", "-ec", code] if shell else [sys.executable, "-c", code]
            subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as scratch:
            run_page(Path(name), Path(scratch))
