"""The notices of work that takes long."""

import pytest

IMPATIENT = """DO LANGUAGE plpython3u $$
    plpy.execute("SELECT snakes._bootstrap()")
    from unittest.mock import patch
    from snakecore.db.entry import backend
    with patch.multiple(backend, _TICK_SECONDS=0, _NOTICE_SECONDS=0):
        plpy.execute("SELECT {}('roads')")
$$"""


@pytest.mark.parametrize(
    ("verb", "work"), [("adapt_network", "adapting"), ("measure_roads", "measuring"), ("assess_roads", "assessing")]
)
def test_each_verb_names_its_own_work(fork, verb, work):
    notices = []
    fork.add_notice_handler(collect := lambda notice: notices.append(notice.message_primary))
    fork.execute(IMPATIENT.format(verb))
    fork.remove_notice_handler(collect)
    assert notices[0].startswith(f"still {work} block 1 after")
