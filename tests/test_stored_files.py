"""What a release wrote opens in every later one. Add files here; never rewrite them."""

import numpy as np
import pytest
from helpers import DATA

import sbmlstoch as ss

# birth_death with k1 = 4; the process was read at 3 molecules a unit.
STORED = {"1.0.0/model.xml": 4, "1.0.0/model-level-2.xml": 4, "1.0.0/process.xml": 12}


@pytest.mark.parametrize(("name", "level"), STORED.items())
def test_stored_model_keeps_its_meaning_name_and_horizon(name, level):
    model, times = ss.load(DATA / "stored" / name), np.array([0, 1, 5])
    assert (model.metadata.name, model.horizon) == ("Birth and death", 10)
    assert ss.solve_ode(model, times).amount("M") == pytest.approx(level * (1 - np.exp(-times)))
    assert ss.jump_process(model).molecules_per_unit == 1
