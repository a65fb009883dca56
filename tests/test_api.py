"""The public functions, as an editor, ``help`` and a notebook show them."""

import inspect
from dataclasses import fields, replace

import pytest

import engine
from engine.models.options import OPTIONS, FitOptions
from tests.models.studies import small

STUDY = small()


@pytest.mark.parametrize("name", ["fit", "load_study", "export"])
def test_every_keyword_is_typed_and_documented(name):
    function = getattr(engine, name)
    text = inspect.getdoc(function)
    assert all(f"\n{section}\n{'-' * len(section)}\n" in text for section in ("Parameters", "Returns", "Examples"))
    documented = {word for line in text.splitlines() if line[:1].islower() for word in line.split(" : ")[0].split(", ")}
    for parameter in inspect.signature(function).parameters.values():
        assert parameter.annotation is not parameter.empty
        assert parameter.kind is parameter.VAR_KEYWORD or parameter.name in documented


def test_fit_takes_every_option():
    assert [each.name for each in fields(FitOptions)] == list(OPTIONS)
    assert set(OPTIONS) <= set(inspect.signature(engine.fit).parameters)


@pytest.mark.parametrize("model", [["eblup"], None, 3, {"eblup"}])
def test_a_model_of_the_wrong_type_is_refused(model):
    with pytest.raises(engine.InputError, match="There is no model"):
        engine.fit(STUDY, model)


@pytest.mark.parametrize("wrong", [object(), {"a": 1}, [[1, "x"]], b"x"], ids=["object", "dict", "list", "bytes"])
@pytest.mark.parametrize("name", [*OPTIONS, "progress", "cancel", "threads", "scheduler"])
def test_an_option_of_the_wrong_type_is_refused(name, wrong):
    takers = {
        "rho": "seblup",
        "method": "eblup",
        "transform": "fh",
        "contiguity": "seblup",
        "variances": "gweblup",
        "synthetic": "gweblup",
    }
    model = "spline-mq" if name in ("spline", "knots", "basis", "penalty") else takers.get(name, "mqgwr")
    with pytest.raises(engine.InputError) as refusal:
        engine.fit(STUDY, model, **{name: wrong})
    assert "does not apply" not in str(refusal.value)


def test_a_notebook_shows_short_summaries_with_the_users_text_escaped():
    study = replace(STUDY, formula="y ~ <b>a</b>", areas=("<i>", *STUDY.areas[1:]), notes=("<script>",))
    of_study, of_fit = study._repr_html_(), engine.fit(study, "eblup")._repr_html_()
    assert "12, of which 10 are sampled" in of_study and "480 units" in of_study and "EBLUP fit" in of_fit
    for html in (of_study, of_fit):
        assert len(html) < 3000 and not any(tag in html for tag in ("<b>a", "<i>", "<script>"))


def test_sentences_follow_messages_and_can_still_be_given():
    fit = engine.fit(STUDY, "direct")
    (message,) = [each for each in fit.messages if each.code == "no_direct_estimate"]
    assert (message.severity, message.areas) == ("warning", ("A2", "A9")) and message.text in fit.warnings
    assert replace(fit, messages=(message,)).warnings == (message.text,)
    mine = replace(fit, warnings=(message.text, "Mine."))
    assert [each.code for each in mine.messages] == ["no_direct_estimate", "unclassified"]
    assert replace(fit, warnings=()).messages == ()
