import pickle

import numpy as np

from rtservice.store.spool import Spool


def test_a_restored_spool_forgets_what_came_after_its_checkpoint(tmp_path):
    spool = Spool(tmp_path / "rows", np.int64)
    spool.append(np.arange(5))
    checkpoint = pickle.dumps(spool)
    spool.append(np.arange(5, 9))
    restored = pickle.loads(checkpoint)
    restored.append(np.array([-1]))
    assert restored.read(3, 99).tolist() == [3, 4, -1]
