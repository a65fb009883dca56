from dataclasses import replace

from engine import Checks
from engine.messages import UNCLASSIFIED, shortcut, warning

MESSAGES = (warning("odd", "Area <a> is odd.", ["<a>"]), shortcut("quick", "It was quick."))
CHECKS = Checks(results={}, tables={}, verdict=("Fit <it>.",), advised="mq", messages=MESSAGES)


def test_warnings_are_the_sentences_of_the_messages_unless_a_caller_gives_others():
    assert CHECKS.warnings == ("Area <a> is odd.",)
    assert replace(CHECKS, advised="eblup").messages == MESSAGES
    assert replace(CHECKS, warnings=("New.",)).messages == (MESSAGES[1], warning(UNCLASSIFIED, "New."))


def test_a_notebook_shows_the_advice_and_the_warnings_escaped():
    html = CHECKS._repr_html_()
    for text in (">mq<", "Fit &lt;it&gt;.", "Area &lt;a&gt; is odd."):
        assert text in html
