"""Labels reach tables and legends as they were written."""

import addhaz as ah
from addhaz._output.escaping import to_markdown

FORMULA = "Surv(time, event) ~ treated"


def test_markdown_makes_no_citation_of_an_at_sign():
    assert to_markdown("dose@day1") == "dose&#64;day1"


def test_a_legend_keeps_labels_that_start_with_an_underscore(leukemia):
    results, labels = ah.AdditiveHazards.from_formula(FORMULA, leukemia).fit(), ["_control", "drug"]
    (axis,) = results.plot_survival({"treated": [0, 1]}, labels=labels).axes
    assert [text.get_text() for text in axis.get_legend().get_texts()] == labels
