"""Make the pages of the API reference from the docstrings."""

import importlib
import importlib.util
import inspect
import re
from functools import cached_property

import addhaz

# A description that starts by pointing to another docstring, and whatever it goes on to say.
_POINTER = re.compile(r"As for (?:``([\w.]+)``|the class)\. ?(.*)", re.S)


def exports():
    """Yield the dotted name and value of everything in an `__all__`."""
    names = sorted(addhaz.__all__, key=lambda name: (name.islower(), name.lower()))
    for name in [*names, *["sklearn"] * bool(importlib.util.find_spec("sklearn"))]:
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


def sections(text):
    """Return a numpydoc docstring's opening, and the body of each section by its title."""
    opening, *rest = re.split(r"^(\w[\w ]*)\n-{3,}\n", text, flags=re.M)
    return opening.strip(), dict(zip(rest[::2], map(str.strip, rest[1::2]), strict=True))


def entries(body):
    """Yield the names, the type and the description of each entry of a section."""
    for entry in re.split(r"\n(?=\S)", body):
        head, _, description = entry.partition("\n")
        names, _, kind = head.partition(" : ")
        yield names, kind, inspect.cleandoc("\n" + description)


def _target(owner, pointer):
    """Return the class or function that a pointer names, and the member of it, if any."""
    if pointer is None:
        return owner, None
    if inspect.isclass(owner) and hasattr(owner, pointer):
        return owner, pointer
    name, _, member = pointer.partition(".")
    known = {dotted.rpartition(".")[2]: value for dotted, value in exports()}
    # A method that several classes borrow may point to one that only the usual results have.
    return (known[name], member or None) if name in known else (addhaz.AdditiveHazardsResults, name)


def _text_of(owner, member):
    return inspect.getdoc(owner) if member is None else docstring(owner, member)


def spelled_out(owner, title, body):
    """Yield a section's entries, with the descriptions that they point to in place of pointers."""
    for names, kind, description in entries(body):
        if not (match := _POINTER.fullmatch(description)):
            yield names, kind, description
            continue
        source, member = _target(owner, match[1])
        if names == "formula" and hasattr(source, "from_formula"):
            member = "from_formula"
        own = sections(_text_of(source, member))[1].get(title, "")
        found = {
            name: entry
            for shared, *entry in (spelled_out(source, title, own) if own else ())
            for name in shared.split(", ")
        }
        if not all(name in found for name in names.split(", ")):
            yield names, kind, description
            continue
        more, listed = " ".join(match[2].split()), names.split(", ")
        concerned = [name for name in listed if f"``{name}``" in more] or listed[-1:]
        for name in listed:
            inherited, text = found[name]
            yield name, kind or inherited, f"{text} {more * (name in concerned)}".strip()


def markdown(owner, member=None):
    """Turn the docstring of a class or function, or of a member, into Markdown."""
    opening, rest = sections(_text_of(owner, member))
    out = [opening]
    for title, body in rest.items():
        if title == "Examples":
            parts = body.split("\n\n")
            body = "\n\n".join(f"```pycon\n{p}\n```" if p.startswith(">>>") else p for p in parts)
        elif title not in ("Notes", "References"):
            body = "\n".join(
                f"- `{names}`"
                + f" ({kind})" * bool(kind)
                + (": " + text.replace("\n", "\n    ")) * bool(text)
                for names, kind, text in spelled_out(owner, title, body)
            )
        out.append(f"**{title}**\n\n{body}")
    return re.sub(r"(?<!`)``(?!`)", "`", "\n\n".join(out))


def _call(name, value):
    listed = parameters(value)
    return [] if listed is None else [f"`{name}({', '.join(listed)})`"]


def pages():
    """Return the text of a page for each public name. A class's page has all that it inherits."""
    found = {}
    for name, value in exports():
        short = name.removeprefix("addhaz.")
        out, attributes, methods = [f"# {short}", *_call(short, value), markdown(value)], [], []
        for inner, member in members(value):
            if signature := _call(inner, member):
                methods += [f"## {inner}", *signature, markdown(value, inner)]
            else:
                attributes.append(f"- `{inner}`: {' '.join(markdown(value, inner).split())}")
        out += ["## Attributes", "\n".join(attributes)] * bool(attributes)
        found[short] = "\n\n".join([*out, *methods]) + "\n"
    return found
