"""Write simulated_readings.csv: 60 simulated sensors of unequal precision, read four times each."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

SENSORS, REPEATS = 60, 4

rng = np.random.default_rng(1)
xy = rng.uniform(0, [10_000, 8000], (SENSORS, 2)).round()
covariance = 16 * np.exp(-cdist(xy, xy) / 2500)
signal = 20 + np.linalg.cholesky(covariance) @ rng.standard_normal(SENSORS)
error_sd = rng.gamma(shape=1.5, scale=0.25 / 1.5, size=SENSORS) ** -0.5
sensor = np.repeat(np.arange(SENSORS), REPEATS)
readings = pd.DataFrame(
    {
        "station": [f"S{number + 1:02}" for number in sensor],
        "x": xy[sensor, 0].astype(int),
        "y": xy[sensor, 1].astype(int),
        "reading": rng.normal(signal[sensor], error_sd[sensor]).round(2),
    }
)
readings.to_csv(Path(__file__).with_name("simulated_readings.csv"), index=False)
