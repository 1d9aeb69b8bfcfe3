"""Properties of the two parsers that meet bytes from the network."""

import io
from contextlib import suppress
from itertools import accumulate

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.errors import InputError
from pipeline.ingest.framing import frames
from pipeline.ingest.index import read_index
from pipeline.ingest.unpacking import unpack_values
from tests.pipeline.ingest import fnl
from tests.pipeline.ingest.weather import TIME

edits = st.lists(st.tuples(st.integers(0, 10**6), st.binary(max_size=3), st.integers(0, 3)), max_size=4)


def edited(data, changes):
    for position, new, removed in changes:
        position %= len(data)
        data = data[:position] + new + data[position + removed :]
    return data


def split(data):
    file = io.BytesIO(data)
    return [frame.read(file) for frame in frames(file, "test")]


def few_messages():
    return fnl.messages(TIME, 30)[5:7] + fnl.messages(TIME, 30, edition=1)[:1]


@given(st.randoms(use_true_random=True), st.booleans())
def test_the_ranges_hold_just_the_needed_messages_in_any_order(random, shared):
    parts = (fnl.with_shared_winds if shared else list)(fnl.messages(TIME, 30))
    random.shuffle(parts)
    subset, data = read_index(fnl.index(parts, TIME), TIME), fnl.join(parts)
    unneeded = ("RH:", "VVEL", "ABSV", "CAPE", "SOILW:0.4", *(f"HGT:{level} " for level in fnl.FEW_LEVELS))
    needed = [p for p in parts if not p.labels[0].startswith(unneeded) and not p.labels[0].endswith(":5 mb")]
    assert b"".join(data[first : last and last + 1] for first, last in subset.ranges) == fnl.join(needed)


def test_relative_humidity_is_fetched_where_q_is_absent():
    assert ("rh", 50_000) in read_index(fnl.index(fnl.messages(TIME, 30, with_q=False), TIME), TIME).fields


@settings(max_examples=150)
@given(edits)
def test_a_damaged_index_is_refused_or_gives_ordered_ranges(changes):
    with suppress(ValueError):
        ranges = read_index(edited(fnl.index(fnl.messages(TIME, 30), TIME), changes), TIME).ranges
        ends = [end for pair in ranges for end in pair if end is not None]
        assert ends == sorted(ends)


def test_a_shared_message_is_split_into_the_original_two():
    winds = few_messages()[:2]
    parts = split(fnl.join(fnl.with_shared_winds(winds)))
    assert [part[6:] for part in parts] == [wind.data[6:] for wind in winds]  # bytes 4 and 5 are reserved


def test_every_cut_inside_a_message_is_noticed():
    data = fnl.join(few_messages())
    for length in set(range(1, len(data))) - set(accumulate(len(part.data) for part in few_messages())):
        with pytest.raises(InputError, match="cut short"):
            split(data[:length])


@settings(max_examples=150)
@given(edits)
def test_damaged_framing_is_refused_or_gives_whole_messages(changes):
    with suppress(InputError):
        for message in split(edited(fnl.join(few_messages()), changes)):
            assert message.startswith(b"GRIB") and message.endswith(b"7777")
            assert split(message) == [message]


def test_unpacking_goes_on_after_its_process_died():
    data = fnl.messages(TIME, 30)[1].data
    before = unpack_values(data, 7 * 12)
    unpack_values._process.kill()
    assert list(unpack_values(data, 7 * 12)) == list(before)
    with pytest.raises(ValueError, match="does not fit the grid"):
        unpack_values(data, 7 * 13)
