import numpy as np
import pytest

from omd_stream.dsp.combs import LONE, comb_teeth, group_harmonics


def grouped(*sources):
    """Each source is (frequencies, strength). Returns each one's groups and fundamentals."""
    frequency = np.concatenate([lines for lines, _ in sources]).astype(float)
    owner = np.concatenate([np.full(len(lines), index) for index, (lines, _) in enumerate(sources)])
    strength, order = (
        np.concatenate([np.ones(len(lines)) * size for lines, size in sources]),
        frequency.argsort(),
    )
    group, fundamental = np.empty(len(order), np.int64), np.empty(len(order))
    group_harmonics(frequency[order], strength[order], 0.005 * frequency[order], group, fundamental)
    return [(set(group[owner[order] == i]), fundamental[owner[order] == i]) for i in range(len(sources))]


@pytest.mark.parametrize(
    "harmonics", [[1, 2], [1, 3, 5, 7], [2, 3, 4], [3, 4, 5, 6], range(20, 30), range(1, 31)]
)
def test_harmonics_tell_their_fundamental_even_if_it_is_missing(harmonics):
    ((groups, fundamental),) = grouped((110 * np.array(harmonics), 1))
    assert groups == {0}
    assert fundamental == pytest.approx(110)


def test_the_strongest_line_may_be_a_high_harmonic():
    harmonics = np.arange(1, 21)
    ((groups, fundamental),) = grouped((1.1 * harmonics, 1 + (harmonics == 13)))
    assert groups == {0}
    assert fundamental == pytest.approx(1.1)


def test_two_sources_and_a_lone_tone_are_parted():
    low, high, lone = grouped((200 * np.arange(1, 6), 2), (283 * np.arange(1, 5), 1), ([1930], 0.5))
    assert (low[0], high[0], lone[0]) == ({0}, {1}, {LONE})
    assert (low[1], high[1], lone[1]) == (pytest.approx(200), pytest.approx(283), pytest.approx(1930))


def test_two_unrelated_tones_are_no_family_of_some_low_pitch():
    assert [groups for groups, _ in grouped(([440], 1), ([1250], 1))] == [{LONE}, {LONE}]


def test_teeth_read_the_salience_at_each_multiple():
    salience = np.arange(100.0)
    fundamentals, multiples = np.array([10.2, -3.0]), np.array([1.0, 2.0, 3.0])
    assert comb_teeth(salience[None], fundamentals, multiples).tolist() == [[10, 97], [20, 94], [31, 91]]
    own_rows = salience + 1000 * multiples[:, None]
    assert comb_teeth(own_rows, fundamentals, multiples)[:, 0].tolist() == [1010, 2020, 3031]
