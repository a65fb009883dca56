"""A real clustered survey and a real table of direct estimates, from their files to every output without maps."""

import pandas as pd
import pytest

import engine

pytestmark = pytest.mark.slow

OUT = [word for suffix in ("csv", "xlsx", "html", "areawise") for word in ("--out", f"a.{suffix}")]


def test_a_clustered_survey_reaches_its_files(run, shared):
    folder = shared / "reference" / "design"
    files = ["--sample", folder / "apiclus2.csv", "--population", folder / "apipop.csv"]
    roles = ["--formula", "api00 ~ meals", "--area", "county", "--weights", "weight", "--cluster", "dnum"]
    status, _, err = run("fit", *files, *roles, "--model", "eblup", *OUT)
    assert status == 0 and "126 units in 40 clusters" in err and "Note: The survey weights" in err
    assert run("fit", "--project", "a.areawise", "--model", "eblup", "--out", "b.csv")[0] == 0
    pd.testing.assert_frame_equal(pd.read_csv("b.csv"), pd.read_csv("a.csv"))


def test_direct_estimates_alone_reach_their_files(run, shared):
    milk = shared / "reference" / "fay_herriot" / "milk.csv"
    roles = ["--formula", "direct ~ C(major_area)", "--area", "area", "--variance", "variance"]
    status, _, err = run("fit", "--sample", milk, *roles, "--model", "fh", *OUT)
    assert status == 0 and "43 direct estimates" in err
    assert engine.open_project("a.areawise").checks.advised == "fh"
    assert run("fit", "--project", "a.areawise", "--model", "fh", "--out", "b.csv")[0] == 0
    pd.testing.assert_frame_equal(pd.read_csv("b.csv"), pd.read_csv("a.csv"))
