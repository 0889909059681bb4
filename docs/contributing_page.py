"""A MkDocs hook that shows CONTRIBUTING.md as a page of the site.

The Markdown files link to each other by their paths in the repository, so that the links also work
on a code host. Here those that lead into or out of docs/ are rewritten.
"""

from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

SOURCE = Path(__file__).parent.parent / "CONTRIBUTING.md"
PAGE = "contributing.md"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the page to the site's files."""
    markdown = SOURCE.read_text("utf-8").replace("](docs/", "](")
    files.append(File.generated(config, PAGE, content=markdown))
    return files


def on_page_markdown(markdown: str, **site: object) -> str:
    """Return a page's Markdown, with its links to CONTRIBUTING.md led to that page."""
    return markdown.replace(f"](../{SOURCE.name}", f"]({PAGE}")
