"""The data that ships with the package."""

from importlib import resources

import pandas as pd


def air_quality() -> pd.DataFrame:
    """Return daily air quality in New York, May to September 1973.

    The New York State Department of Conservation measured the ozone (parts per billion), and the
    National Weather Service the wind (miles per hour) and the temperature (degrees Fahrenheit).
    """
    with resources.files("jaxunimodal.data").joinpath("airquality.csv").open() as file:
        return pd.read_csv(file)
