"""MkDocs hooks that let the same pages read well on the built site and in a repository browser."""

import base64
import html
import re
from collections.abc import Iterator
from pathlib import Path

import nbformat
from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

VIGNETTES = Path(__file__).parents[2] / "vignettes"
MATH = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Make a page of each notebook, from its saved outputs."""
    for path in sorted(VIGNETTES.glob("*.ipynb")):
        parts = []
        for number, part in enumerate(_parts(nbformat.read(path, as_version=4))):
            if isinstance(part, bytes):
                name = f"{path.stem}-{number}.png"
                files.append(File.generated(config, f"vignettes/{name}", content=part))
                part = f"![The figure that the code above draws]({name})"
            parts.append(part)
        files.append(File.generated(config, f"vignettes/{path.stem}.md", content="\n\n".join(parts)))
    return files


def _parts(notebook: nbformat.NotebookNode) -> Iterator[str | bytes]:
    """Markdown, and the bytes of each figure."""
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            yield re.sub(r"\.ipynb(?=[)#])", ".md", cell.source).replace("](../docs/", "](../")
            continue
        yield f"```python\n{cell.source}\n```"
        for output in cell.outputs:
            data = output.get("data", {})
            if "image/png" in data:
                yield base64.b64decode(data["image/png"])
            else:
                yield f"```{{.text .output}}\n{data.get('text/plain', output.get('text', '')).strip(chr(10))}\n```"


def on_page_markdown(markdown: str, **_: object) -> str:
    """Colour a session's output as output. In the repository, links lead out of `docs` to the notebooks."""
    markdown = markdown.replace("```python\n>>>", "```pycon\n>>>")
    return re.sub(r"\]\(\.\./vignettes/([\w-]+)\.ipynb", r"](vignettes/\1.md", markdown)


def _typeset(math: re.Match[str]) -> str:
    """As MathML, which browsers draw without a script or a network."""
    display = "block" if math[1] == "div" else "inline"
    return f'<{math[1]} class="math">{convert(html.unescape(math[2]), display=display)}</{math[1]}>'


def on_page_content(content: str, **_: object) -> str:
    """GitHub needs a bar in a table's code span escaped, but Python-Markdown would show the backslash."""
    content = re.sub(r"<code>[^<]*</code>", lambda span: span[0].replace(r"\|", "|"), content)
    return MATH.sub(_typeset, content)
