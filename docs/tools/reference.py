"""Make the API reference from the docstrings: `python -m docs.tools.reference`."""

import importlib
import inspect
import re
from functools import cached_property
from pathlib import Path

import addhaz

PAGE = Path(__file__).parents[1] / "api.md"


def exports():
    """Yield the dotted name and value of everything in an `__all__`."""
    names = sorted(addhaz.__all__, key=lambda name: (name.islower(), name.lower()))
    for name in names:
        value = getattr(addhaz, name)
        if not inspect.ismodule(value):
            yield f"addhaz.{name}", value
            continue
        module = importlib.import_module(value.__name__)
        for inner in sorted(getattr(module, "__all__", ()), key=str.lower):
            yield f"{module.__name__}.{inner}", getattr(module, inner)


def members(value):
    """Yield a class's public methods and properties, other than those of outside bases."""
    own = [
        base for base in getattr(value, "__mro__", ()) if base.__module__.split(".")[0] == "addhaz"
    ]
    for name in sorted({name for base in own for name in vars(base) if not name.startswith("_")}):
        member = inspect.getattr_static(value, name)
        if isinstance(member, (property, cached_property)) or inspect.isroutine(member):
            yield name, member


def parameters(value):
    """Return a callable's parameters as text, without annotations; None for anything else."""
    value = getattr(value, "__func__", value)
    if not callable(value) or (inspect.isclass(value) and not _is_built_by_users(value)):
        return None
    listed = [
        p for p in inspect.signature(value).parameters.values() if p.name not in ("self", "cls")
    ]
    out = []
    for parameter in listed:
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in out:
            out.append("*")
        default = parameter.default
        if hasattr(default, "rvs"):
            # A frozen distribution's repr is its address.
            out.append(f"{parameter.name}=scipy.stats.{default.dist.name}{default.args}")
        else:
            out.append(str(parameter.replace(annotation=parameter.empty)))
    return out


def _is_built_by_users(kind):
    return "Parameters\n" in (kind.__doc__ or "") or hasattr(kind, "from_formula")


def docstring(kind, name):
    """Return a member's docstring, or that of the one it overrides."""
    for base in kind.__mro__:
        member = vars(base).get(name)
        text = getattr(member, "__func__", member).__doc__ if member is not None else None
        if text:
            return inspect.cleandoc(text)
    return ""


def markdown(text):
    """Turn a numpydoc docstring into Markdown."""
    intro, *sections = re.split(r"^(\w[\w ]*)\n-{3,}\n", text.replace("``", "`"), flags=re.M)
    out = [intro.strip()]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            body = f"```pycon\n{body.strip()}\n```"
        elif title not in ("Notes", "References"):
            entries = [entry.partition("\n") for entry in re.split(r"\n(?=\S)", body.strip())]
            body = "\n".join(
                f"- `{head.partition(' : ')[0]}`"
                + (f" ({head.partition(' : ')[2]})" if " : " in head else "")
                + (f": {' '.join(rest.split())}" if rest.strip() else "")
                for head, _, rest in entries
            )
        out.append(f"**{title}**\n\n{body.strip()}")
    return "\n\n".join(out)


def reference():
    """Return docs/api.md. A member that several classes share is described under the first."""
    out = ["# API reference", "Made from the docstrings by `python -m docs.tools.reference`."]
    first_seen = {}

    def call(name, value):
        listed = parameters(value)
        return [] if listed is None else [f"`{name}({', '.join(listed)})`"]

    for name, value in sorted(
        exports(),
        key=lambda item: (
            item[0].count("."),
            "Results" in item[0] and item[0] != "addhaz.AdditiveHazardsResults",
        ),
    ):
        short = name.removeprefix("addhaz.")
        out += [f"## {short}", *call(short, value), markdown(inspect.getdoc(value))]
        shared, attributes, methods = {}, [], []
        for inner, member in members(value):
            text, signature = docstring(value, inner), call(inner, member)
            owner = first_seen.setdefault((inner, text, *signature), short)
            if owner != short:
                shared.setdefault(owner, []).append(f"`{inner}`")
            elif signature:
                methods += [f"### {short}.{inner}", *signature, markdown(text)]
            else:
                attributes.append(f"- `{inner}`: {' '.join(text.replace('``', '`').split())}")
        out += ["\n".join(attributes)] * bool(attributes)
        out += [
            f"As for [{o}](#{o.lower().replace('.', '')}): {', '.join(names)}."
            for o, names in shared.items()
        ]
        out += methods
    return "\n\n".join(out) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
