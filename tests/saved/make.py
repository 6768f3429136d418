"""Add saved results, and what they print and predict, for any model that lacks them in this format.

    python -m tests.saved.make

The files stand for what users have on disk, so an existing one is never rewritten. The data in
them are synthetic.
"""

import json
from pathlib import Path

import numpy as np

from addhaz._base.saving import FORMAT
from tests.every_model import MODELS, answer, build, clean

NEW = {"a": [0.5, 1.5], "b": [0, 1], "k": [30, 90], "g": ["z", "x"]}
NEW["far"] = [1e9 + 30, 1e9 + 90]


def describe(results):
    return {
        "names": list(results.params.index),
        "table": results.summary_frame().to_numpy().ravel().tolist(),
        "answer": answer(results, NEW).tolist(),
        "residuals": np.ravel(results.martingale_residuals)[:5].tolist(),
    }


if __name__ == "__main__":
    for name in MODELS:
        path = Path(__file__).parent / f"format{FORMAT}" / f"{name}.pickle"
        path.parent.mkdir(exist_ok=True)
        if not path.exists():
            # The origin of `far` is moved: by the formula if it interacts, or else by the fit.
            terms = ["far", "bs(a, df=2, degree=1)", "C(g, Sum)"]
            terms += ["far:C(g, Sum)"] * (name != "AdditiveMultiplicativeFrailty")
            results = build(name, clean().assign(far=lambda d: d.k + 1e9), terms).fit()
            results.summary()
            results.save(path)
            path.with_suffix(".json").write_text(json.dumps(describe(results), indent=1) + "\n")
