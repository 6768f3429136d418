"""MkDocs hooks, which add the API reference and typeset the equations as the site is built.

Equations are written as repository browsers render them. They become MathML here, which a browser
shows without any script.
"""

import inspect
import re
import sys
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

sys.path.insert(0, str(Path(__file__).parents[2]))
from docs.tools import reference

_EQUATION = re.compile(r"^```math\n(?P<block>.*?)^```$|\$`(?P<inline>[^`]+)`\$", re.M | re.S)
_PAGES = reference.pages()
_DOCS = {name: inspect.getdoc(value) for name, value in reference.exports()}


def on_files(files, config):
    for name, text in _PAGES.items():
        files.append(File.generated(config, f"api/{name}.md", content=text))
    return files


def _index():
    lists = {}
    for name in _PAGES:
        summary = _DOCS[f"addhaz.{name}"].partition("\n")[0].replace("``", "`")
        module, _, short = f"addhaz.{name}".rpartition(".")
        lists.setdefault(module, []).append(f"| [`{short}`](api/{name}.md) | {summary} |")
    head = "| name | purpose |\n| --- | --- |\n"
    return "".join(
        f"\n## {module}\n\n{head}" + "\n".join(rows) + "\n" for module, rows in lists.items()
    )


def on_page_markdown(markdown, page, config, files):
    if page.file.src_uri == "api.md":
        markdown += _index()
    page.equations = []

    def set_aside(match):
        display = "inline" if match["block"] is None else "block"
        page.equations.append(convert(match["block"] or match["inline"], display=display))
        return f"EQUATION{len(page.equations) - 1}HERE"

    return _EQUATION.sub(set_aside, markdown)


def on_page_content(html, page, config, files):
    return re.sub(r"EQUATION(\d+)HERE", lambda match: page.equations[int(match[1])], html)
