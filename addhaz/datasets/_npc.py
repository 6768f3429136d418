"""A synthetic stand-in for the nasopharyngeal cancer trial."""

from __future__ import annotations

import pandas as pd

from ._bundled import _read


def load_npc() -> pd.DataFrame:
    """Load SYNTHETIC data shaped like a trial of chemoradiotherapy for nasopharyngeal cancer.

    No row is a patient. The records of the trial of Wee et al. (2005) are not public, so these
    221 were simulated from the figures in section 3.5 of Chong (2012). The sizes of the arms and
    the counts of relapses and deaths are hers exactly; follow-up, survival rates and treatment
    effects are near hers. Nodal status and stage are invented, and unrelated to the outcomes.
    A fit to these data is not a replication, and is no evidence about the treatment.

    Returns
    -------
    DataFrame
        ``relapse_time`` and ``death_time`` (years) with their indicators ``relapse`` and
        ``death``; ``crt`` (1 = chemoradiotherapy, 0 = radiotherapy alone); ``n3`` (1 = nodal
        status N3) and ``stage4`` (1 = stage 4). Its ``attrs["synthetic"]`` is True.
    """
    frame = _read("npc")
    frame.attrs["synthetic"] = True
    return frame
