"""Draw the manual's pictures, each by running the code that stands above it.

With pages as arguments, it draws only theirs.
"""

import os
import re
import sys
from pathlib import Path

from matplotlib import pyplot

ROOT = Path(__file__).resolve().parent.parent
CODE_OR_PICTURE = re.compile(r"```python\n(.*?)```|!\[[^]]*\]\(([^)]+)\)", re.DOTALL)

pages = [Path(each).resolve() for each in sys.argv[1:]]
os.chdir(ROOT)  # the code reads its data from there
for page in pages or [ROOT / "README.md", *sorted((ROOT / "docs/recipes").glob("*.md"))]:
    names: dict[str, object] = {}
    for code, picture in CODE_OR_PICTURE.findall(page.read_text("utf-8")):
        if code:
            exec(code, names)
        elif pyplot.get_fignums():  # the gallery only shows the other pages' pictures
            pyplot.savefig(page.parent / picture, dpi=90)
            pyplot.close("all")
            print(f"Drew {picture}")
