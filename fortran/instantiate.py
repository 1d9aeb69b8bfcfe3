"""Join the generic Fortran sources into one file for one precision: instantiate.py PRECISION OUT SOURCE...

Renaming the modules lets both precisions share a library; one file lets the compiler inline across them.
"""

import sys
from pathlib import Path

precision, output, *sources = sys.argv[1:]
text = "\n".join(Path(source).read_text(encoding="utf-8") for source in sources)
Path(output).write_text(text.replace("_generic", f"_{precision}"), encoding="utf-8")
