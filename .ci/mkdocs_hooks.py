"""MkDocs hooks. A link to a file outside docs/ works on a code host; the site names the file instead."""

import re
from pathlib import Path
from typing import Any

RELATIVE_LINK = re.compile(r"\[([^\[\]]+)\]\((\.\./[^)#\s]*)[^)\s]*\)")


def on_page_markdown(markdown: str, *, page: Any, config: Any, **_: Any) -> str:
    docs = Path(config.docs_dir).resolve()
    folder = Path(page.file.abs_src_path).parent

    def rewrite(link: re.Match[str]) -> str:
        target = (folder / link[2]).resolve()
        if target.is_relative_to(docs) or not target.exists():  # MkDocs reports a broken link
            return link[0]
        path = target.relative_to(docs.parent).as_posix()
        return f"`{path}`" if path.endswith(link[1].strip("`/")) else f"{link[1]} (`{path}`)"

    return RELATIVE_LINK.sub(rewrite, markdown)
