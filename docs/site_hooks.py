"""MkDocs hooks, which show in the built site what GitHub shows by itself."""

import html
import json
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

DOCS = Path(__file__).parent
NOTEBOOK = "own-data.ipynb"
# What pages link to that is no Markdown file in docs/, and its page in the site.
ADOPTED = {
    NOTEBOOK: "own-data.md",
    "../scenarios/data/NOTICE.md": "notice.md",
    "../CONTRIBUTING.md": "contributing.md",
}
_MATHS = {
    "block": re.compile(r'<pre class="math"><code>(.*?)</code></pre>', re.DOTALL),
    "inline": re.compile(r"\$<code>(.*?)</code>\$"),
}


def on_files(files: Files, config: Any) -> Files:
    for source, name in ADOPTED.items():
        text = (DOCS / source).read_text("utf-8")
        content = _notebook_page(text) if source == NOTEBOOK else text.replace("](docs/", "](")
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    for source, name in ADOPTED.items():
        if name != page.file.src_uri:
            markdown = markdown.replace(f"]({source}", f"]({name}")
    return markdown


def on_page_content(content: str, **_: Any) -> str:
    content = re.sub(r'<!-- output -->\s*(<p>)?<div class="', r"\g<0>output ", content)
    return _with_mathml(content)


def _with_mathml(content: str) -> str:
    """Browsers draw MathML themselves, so the site needs no script for its equations."""
    content = _MATHS["block"].sub(
        lambda tex: f'<div class="math">{convert(html.unescape(tex[1]), display="block")}</div>',
        content,
    )
    return _MATHS["inline"].sub(lambda tex: convert(html.unescape(tex[1])), content)


def _notebook_page(text: str) -> str:
    cells = [(cell["cell_type"], "".join(cell["source"])) for cell in json.loads(text)["cells"]]
    parts = [f"```python\n{source}\n```" if kind == "code" else source for kind, source in cells]
    parts.insert(1, f"[Download this notebook]({NOTEBOOK}) and run it to see its tables and plots.")
    return "\n\n".join(parts)
