"""A `StudyResult` that was pickled by version 0.1.0 looks for its class here."""

from aibt_gpu.studies.run import StudyResult, run_study

__all__ = ["StudyResult", "run_study"]
