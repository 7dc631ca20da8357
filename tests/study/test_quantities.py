import pytest

from hpcrobust.study.quantities import parse_duration, parse_memory

DURATIONS = {
    "45s": 45,
    "90m": 5400,
    "90 min": 5400,
    "1.5H": 5400,
    "1h 30min": 5400,
    "1h30m": 5400,
    " 2 days ": 172_800,
    "0.25": 0.25,
    30: 30,
    # The forms in sbatch's manual, under --time.
    "10:30": 630,
    "02:10:30": 7830,
    "1-12": 129_600,
    "1-12:30": 131_400,
    "1-12:00:05": 129_605,
}
MEMORY = {"4G": 4096, "4GB": 4096, "4 GiB": 4096, "4gi": 4096, "1.5g": 1536, "1T": 2**20}
MEMORY |= {"500M": 500, "500": 500, 500: 500, "1500K": 2}


@pytest.mark.parametrize("text", DURATIONS)
def test_duration(text):
    assert parse_duration(text) == DURATIONS[text]


def test_a_bare_number_can_count_minutes():
    assert (parse_duration(90, 60), parse_duration("90s", 60)) == (5400, 90)


@pytest.mark.parametrize("text", MEMORY)
def test_memory(text):
    assert parse_memory(text) == MEMORY[text]


NONSENSE = [
    "",
    "0",
    -5,
    True,
    "inf",
    "nan",
    "h",
    "1,5h",
    "1,5G",
    "5 weeks",
    "1h30",
    "4GG",
    "9" * 10**5,
]


@pytest.mark.parametrize("text", NONSENSE, ids=lambda text: str(text)[:9])
def test_nonsense_is_refused_with_examples(text):
    with pytest.raises(ValueError, match="is no duration: write '45s'"):
        parse_duration(text)
    with pytest.raises(ValueError, match="is no amount of memory: write '500M'"):
        parse_memory(text)
