"""The pinned signatures of the public interface.

`python -m tests.api` adds what is new to tests/public_api.json. It never changes or removes a
pinned entry, since programs rely on each.
"""

import json

from docs.tools.reference import exports, members, parameters
from tests.helpers import ROOT

PINNED = ROOT / "tests" / "public_api.json"


def interface():
    out = {}
    for name, value in exports():
        out[name] = parameters(value)
        out.update(
            {
                f"{name}.{field}": None
                for field in getattr(value, "__dataclass_fields__", ())
                if field[0] != "_"
            }
        )
        out.update({f"{name}.{inner}": parameters(member) for inner, member in members(value)})
    return out


def still_accepts(now, before):
    """Say whether every call that suited `before` means the same `now`."""
    if before is None or now is None:
        return before is None

    def split(listed):
        at = listed.index("*") if "*" in listed else len(listed)
        return listed[:at], listed[at + 1 :]

    (old, old_named), (new, new_named) = split(before), split(now)
    added = set(new + new_named) - set(old + old_named)
    kept = new[: len(old)] == old and set(old_named) <= set(new + new_named)
    return kept and all("=" in item or item.startswith("*") for item in added)


if __name__ == "__main__":
    pinned = json.loads(PINNED.read_text()) if PINNED.exists() else {}
    for key, now in interface().items():
        if key not in pinned or still_accepts(now, pinned[key]):
            pinned[key] = now
    lines = [f"{json.dumps(key)}: {json.dumps(pinned[key])}" for key in sorted(pinned)]
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
