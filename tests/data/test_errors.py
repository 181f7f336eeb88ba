import pickle

import pytest
from support import GRUIJTER

import mdsjax
from mdsjax.errors import Option


def test_an_error_carries_its_option_also_to_another_process():
    with pytest.raises(mdsjax.InputError, match="^ndim=12 is impossible") as caught:
        mdsjax.fit(GRUIJTER, 12)
    copy = pickle.loads(pickle.dumps(caught.value))
    assert copy.parts[0] == Option("ndim", 12) and copy.args == (str(caught.value),)
