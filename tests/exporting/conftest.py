from tests.exporting.awkward_survey import checks, files, fit, inputs, study  # noqa: F401
