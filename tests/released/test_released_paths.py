import numpy as np
import pandas as pd
import pytest

from mcfilter.study.source import built_in
from tests.released.store import GALLERY, GALLERY_PATHS, PATHS, STUDIES, paths_of


def test_every_released_study_is_still_built_in():
    assert {*STUDIES, *GALLERY} <= set(built_in("studies"))


@pytest.mark.parametrize("name", [*STUDIES, *GALLERY])
def test_truths_keep_their_bits_and_estimates_move_by_rounding(name):
    stored = pd.read_parquet(PATHS if name in STUDIES else GALLERY_PATHS, filters=[("study", "==", name)])
    found = paths_of(name)
    np.testing.assert_array_equal(found.truth, stored.truth)
    is_kept = ~stored["filter"].str.startswith("mixture").to_numpy()  # which has since been improved
    stored, found = stored[is_kept], found[is_kept]
    np.testing.assert_allclose(found.estimate, stored.estimate, rtol=1e-8, atol=1e-10, equal_nan=False)
    is_filter = ~stored["filter"].str.startswith("lifted-sde").to_numpy()
    np.testing.assert_allclose(
        found.variance[is_filter], stored.variance[is_filter], rtol=1e-7, atol=1e-14, equal_nan=False
    )
