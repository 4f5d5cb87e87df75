from pathlib import Path

from tests import public_api


def test_the_public_api_is_the_recorded_one():
    """A released line may gain optional arguments, and must never go. Record an addition on purpose."""
    recorded = Path(__file__).with_name("public_api.txt").read_text().splitlines()
    assert list(public_api.lines()) == recorded
