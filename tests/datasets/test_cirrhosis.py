from addhaz import datasets


def test_counts_of_timeregs_copy():
    data = datasets.load_cirrhosis()
    totals = data.groupby("prednisone").death.agg(["size", "sum"])
    assert totals.to_numpy().tolist() == [[220, 139], [226, 131]]
    assert (data.male.sum(), data.age.min(), data.age.max()) == (257, 17, 80)
    assert data.id.is_unique and data.notna().all(axis=None)
