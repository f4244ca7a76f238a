"""A result says the same in a console and in a notebook."""

import pandas as pd

import bayes_rel as br
from bayes_rel.core.printing import Printout
from tests.support import SMALL_FLEET


def test_text_and_html_hold_the_same_heading_table_and_warnings():
    table = pd.DataFrame({"rate": [1 / 3]}, index=["a<b"])
    printout = Printout("P&ID", table, ["A note."], ["x < 1"], digits=2)
    assert printout.text() == "P&ID\n     rate\na<b  0.33\nA note.\nWarning: x < 1"
    page = printout.html()
    assert page.startswith("<p>P&amp;ID</p><table") and "a&lt;b" in page and ">0.33<" in page
    assert page.endswith("</table><p>A note.</p><p>Warning: x &lt; 1</p>")


def test_a_curve_says_what_kind_of_interval_it_has():
    estimate = br.VirtualAge(repair="minimal").fit_mle(SMALL_FLEET)
    bounded = estimate.reliability([1], probability=0.8)
    for shown in (repr(bounded), bounded._repr_html_()):
        assert "reliability, 80% confidence bounds" in shown
