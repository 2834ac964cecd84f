import gc
import json
import weakref

import numpy as np
import xarray as xr
from made_up_results import made_up_result

import noisecorr as nc
from noisecorr.reports import embedding, figures


def test_the_largest_matrices_keep_a_page_under_15_mb():
    frames, ids = figures.MAX_MATRIX_VALUES // figures.MAX_NEURONS**2, np.arange(figures.MAX_NEURONS)
    noise = np.random.default_rng(0).uniform(-1, 1, (2, len(ids), len(ids))).round(figures.CORRELATION_DECIMALS)
    matrices = xr.DataArray(noise, {"direction": [0, 90], "neuron": ids, "neuron2": ids}, name="noise_correlation")
    each = len(json.dumps(embedding.document(nc.plot.correlation(matrices)))) / 3  # the first frame is there twice
    assert each * (frames + 1) + len(embedding.library()) < 13e6


def test_embedded_plots_do_not_pile_up_in_memory():
    plot = nc.plot.correlation(made_up_result())
    embedding.document(plot)
    data = weakref.ref(plot.last.data)
    del plot
    embedding.document(nc.plot.correlation(made_up_result()))  # HoloViews remembers the latest one
    gc.collect()
    assert data() is None
