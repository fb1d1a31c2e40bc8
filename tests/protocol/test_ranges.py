from hypothesis import given
from hypothesis import strategies as st

from rcagents.protocol.wire.messages import Part
from rcagents.protocol.wire.ranges import Assembly

VALUE = bytes(range(200))


def part(start, end):
    return Part(term=1, step=0, data=VALUE[start:end], at=start, of=len(VALUE))


@given(st.lists(st.tuples(st.integers(0, 199), st.integers(1, 40))), st.integers(1, 300))
def test_after_any_parts_just_the_missing_bytes_are_asked_for_and_make_the_value(cuts, burst):
    assembly, held, whole = Assembly(len(VALUE), burst), set(), None
    while whole is None:
        if cuts:
            start, length = cuts.pop()
            ranges = [(start, min(start + length, len(VALUE)))]
        else:
            ranges = assembly.next_burst()
            asked = [at for start, end in ranges for at in range(start, end)]
            assert asked and asked == sorted(set(range(len(VALUE))) - held)[: len(asked)]
            assert len(asked) <= burst
        for start, end in ranges:
            assert assembly.holds(part(start, end)) == held.issuperset(range(start, end))
            held.update(range(start, end))
            whole = assembly.add(part(start, end))
            assert (whole is not None) == (len(held) == len(VALUE))
    assert whole == VALUE
