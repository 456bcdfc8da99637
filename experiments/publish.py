"""Putting an experiment's results in their place in the manual."""

import re
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def table(header: list[str], rows: list[list[object]], text_columns: int = 1) -> str:
    rule = ["---" if i < text_columns else "--:" for i in range(len(header))]
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], f"|{'|'.join(rule)}|", *lines[1:]])


def publish(page: str, name: str, text: str) -> None:
    """Print `text`, and put it between the page's marks <!-- name --> and <!-- end -->."""
    print(f"{text}\n", flush=True)
    path, mark = DOCS / page, f"<!-- {name} -->\n"
    pattern = re.compile(re.escape(mark) + r".*?<!-- end -->", re.DOTALL)
    changed, found = pattern.subn(lambda _: f"{mark}{text}\n<!-- end -->", path.read_text("utf-8"))
    if found != 1:
        raise LookupError(f"{path} needs one mark {mark}")
    path.write_text(changed, "utf-8")
