"""What an editor, a type checker and `help` show of the Python interface."""

import doctest
import inspect

import pytest

import streamfuse
from streamfuse.pipeline.arrays import FusionKeywords
from streamfuse.settings.fusion import FusionSettings


@pytest.mark.parametrize("function", [streamfuse.fuse, streamfuse.Fuser])
def test_the_keywords_are_the_model_s(function):
    fields = FusionSettings.model_fields
    keywords = [each for each in inspect.signature(function).parameters.values() if each.kind == each.KEYWORD_ONLY]
    assert {each.name: each.default for each in keywords} == {name: field.default for name, field in fields.items()}
    assert list(FusionKeywords.__annotations__) == list(fields)
    assert [name for name in fields if f"{name} : " not in function.__doc__] == []


@pytest.mark.parametrize("name", streamfuse.__all__)
def test_the_examples_run(name):
    example = doctest.DocTestParser().get_doctest(getattr(streamfuse, name).__doc__, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed
