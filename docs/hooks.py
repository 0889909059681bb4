"""MkDocs hooks that make a site of Markdown which is written to work on a code host too.

The files link to each other by their paths in the repository, so links into and out of docs/ are
rewritten. Formulas are LaTeX between dollar signs. They become MathML, which a browser draws with
no script and no network.
"""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

CONTRIBUTING = Path(__file__).parent.parent / "CONTRIBUTING.md"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add CONTRIBUTING.md to the site's pages."""
    markdown = CONTRIBUTING.read_text("utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "contributing.md", content=markdown))
    return files


def on_page_markdown(markdown: str, **site: object) -> str:
    """Return a page's Markdown, with its links to CONTRIBUTING.md led to that page."""
    return markdown.replace("](../CONTRIBUTING.md", "](contributing.md")


def on_page_content(content: str, **site: object) -> str:
    """Return a page's HTML, with MathML for the formulas that the extension arithmatex found."""
    return re.sub(r'(?s)<(span|div) class="arithmatex">(.*?)</\1>', _as_mathml, content)


def _as_mathml(formula: re.Match[str]) -> str:
    tag, latex = formula.groups()
    return convert(html.unescape(latex), display="block" if tag == "div" else "inline")
