"""How each real recording is loaded."""

LOAD_ARGUMENTS = {
    "reach_chewie": {
        "conditions": ["target_dir"],
        "periods": {"target_dir": 360},
        "align": "move_onset_time",
        "window": (0, 0.5),
    },
    "v1_2p_park": {"conditions": ["direction"], "periods": {"direction": 360}},
    "hd_peyrache": {"conditions": ["head_direction"], "bin_size": 0.2},
    "human_mtl_zheng": {
        "table": "encoding_table",
        "conditions": ["stimCategory"],
        "categorical": ["stimCategory"],
        "window": (0, 1),
    },
}
