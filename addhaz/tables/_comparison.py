"""The table that ``compare`` returns."""

from __future__ import annotations

import os
from typing import TypeAlias

import pandas as pd

from .._support.files import write_atomically
from .._support.pickling import Public
from . import _plain
from ._html import html
from ._latex import latex
from ._sheet import Sheet
from ._word import word

Path: TypeAlias = "str | os.PathLike[str]"


class Comparison(metaclass=Public):
    """A table of results, made by ``compare`` or ``rates``.

    It prints as text and renders in a notebook.
    Labels are text in every format, never markup or a formula. A method that is given a ``path``
    writes that file whole or not at all, in UTF-8, and returns None.
    """

    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet

    def to_frame(self) -> pd.DataFrame:
        """Return the table as strings, such as ``"-3.22 (2.22)"``, without title or notes.

        Returns
        -------
        DataFrame
            Indexed by ``quantity`` and ``term``. The columns are the fits or, with causes or
            transitions, ``model`` and ``outcome``. What belongs to a whole fit is repeated in
            each of its columns.
        """
        return _plain.frame(self._sheet)

    def to_text(self, path: Path | None = None) -> str | None:
        """Return or write the table as it prints.

        Parameters
        ----------
        path : str or path, optional
            Where to write.

        Returns
        -------
        str or None
        """
        return _deliver(f"{self}\n", path)

    def to_latex(self, path: Path | None = None, *, label: str | None = None) -> str | None:
        """Return or write LaTeX, which needs the booktabs package.

        With a title it is a ``table`` float; without, a ``tabular`` and its notes.

        Parameters
        ----------
        path : str or path, optional
            Where to write.
        label : str, optional
            The key by which the document refers to the table. It needs a title.

        Returns
        -------
        str or None
        """
        return _deliver(latex(self._sheet, label), path)

    def to_html(self, path: Path | None = None) -> str | None:
        """Return or write an HTML ``table`` element.

        Parameters
        ----------
        path : str or path, optional
            Where to write.

        Returns
        -------
        str or None
        """
        # A fragment cannot declare its encoding, so it must read the same in all of them.
        return _deliver(html(self._sheet).encode("ascii", "xmlcharrefreplace").decode(), path)

    def to_markdown(self, path: Path | None = None) -> str | None:
        """Return or write a Markdown pipe table. Markdown cannot align decimals or merge cells.

        Parameters
        ----------
        path : str or path, optional
            Where to write.

        Returns
        -------
        str or None
        """
        return _deliver(_plain.markdown(self._sheet), path)

    def to_csv(self, path: Path | None = None) -> str | None:
        """Return or write CSV, with a row for each statistic and one rounded number in a cell.

        A label that starts like a formula gets an apostrophe in front.

        Parameters
        ----------
        path : str or path, optional
            Where to write. The file starts with the mark by which Excel knows UTF-8.

        Returns
        -------
        str or None
        """
        return _deliver(_plain.csv(self._sheet), path, "utf-8-sig")

    def to_docx(self, path: Path) -> None:
        """Write a Word document that holds the table. It needs python-docx.

        Parameters
        ----------
        path : str or path
            Where to write.
        """
        write_atomically(_checked(path), word(self._sheet))

    def __repr__(self) -> str:
        return _plain.text(self._sheet)

    def _repr_html_(self) -> str:
        return html(self._sheet)

    def _repr_latex_(self) -> str:
        return latex(self._sheet, None)


def _checked(path: Path) -> Path:
    if not isinstance(path, str | os.PathLike) or os.path.isdir(os.path.expanduser(path) or "."):
        raise ValueError(f"path must be the name of a file, not {path!r}.")
    return path


def _deliver(content: str, path: Path | None, encoding: str = "utf-8") -> str | None:
    if path is None:
        return content
    write_atomically(_checked(path), content.encode(encoding))
    return None
