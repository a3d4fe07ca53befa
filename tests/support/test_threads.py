import pytest
import torch

from connector import ConfigError
from connector.support.context import at_most


def test_a_limit_on_threads_holds_within_and_is_lifted_after():
    before = torch.get_num_threads()
    with at_most(before + 1):
        assert torch.get_num_threads() == before + 1
    assert torch.get_num_threads() == before
    with pytest.raises(ConfigError, match="threads=0"), at_most(0):
        pass
