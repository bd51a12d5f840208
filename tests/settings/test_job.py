import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamfuse import InputError
from streamfuse.settings.job import JobSettings

NEEDED = {"sources": ["a", "b"], "output": "c"}
ANYTHING = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8) | st.sampled_from(["1:2", "thermal"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3) | st.integers(), inner, max_size=2),
    max_leaves=4,
)


@settings(derandomize=True, deadline=None, max_examples=400)
@given(st.sampled_from(list(JobSettings.model_fields)) | st.text(min_size=1, max_size=6), ANYTHING)
def test_any_value_is_kept_or_refused_by_its_key(key, value):
    try:
        job = JobSettings.checked(NEEDED | {key: value})
    except InputError as error:
        outcome = key in str(error)
    else:
        outcome = JobSettings.checked(job.model_dump(exclude_defaults=True)) == job
    assert outcome


@pytest.mark.parametrize("key", ["over_write", "Mode", "match-exposure", "denoize"])
def test_a_misspelt_key_names_the_nearest(key):
    with pytest.raises(InputError, match=f"no option '{key}': did you mean '{key[:2].lower()}"):
        JobSettings.checked(NEEDED | {key: True})
