"""Each data set against counts that its papers give."""

from addhaz import datasets


def test_leukemia(leukemia):
    totals = leukemia.groupby("treated")[["time", "event"]].sum()
    assert totals.to_numpy().tolist() == [[182, 21], [359, 9]]


def test_prostate(prostate):
    assert prostate.rx.value_counts().to_dict() == {0: 241, 1: 242}
    assert (prostate.death.sum(), (prostate.time == 0).sum()) == (344, 16)
    assert prostate.notna().all(axis=None)


def test_melanoma(melanoma):
    assert melanoma.cause.value_counts().to_dict() == {"alive": 134, "melanoma": 57, "other": 14}
    assert (melanoma.male.sum(), melanoma.ulcer.sum()) == (79, 90)


def test_each_call_gives_a_fresh_frame(leukemia):
    leukemia["time"] = 0
    assert datasets.load_leukemia().time.min() == 1
