"""Both of the paper's experiments."""

from collections.abc import Sequence

from streamecg.datasets.cinc2017 import read_split
from streamecg.datasets.physionet import data_folder
from streamecg.datasets.record_lists import AFDB_SIGNALS, DS1, DS2, require_aftdb
from streamecg.models import load_model
from streamecg.papers.comparison import Comparison
from streamecg.papers.tensor_af import one_lead, two_leads

_STAND_IN = (
    "The AF Database's signals are not in the data folder, so the sinus minutes are from mitdb. "
    "The two classes then come from different recorders, which alone could tell them apart. "
    "Give the set afdb-signals to download the real ones."
)


def reproduce(sinus_sources: Sequence[str], seed: int) -> Comparison:
    stages, split, notes = load_model("default"), read_split(), []
    require_aftdb()
    if not sinus_sources:
        sinus_sources = AFDB_SIGNALS
        if not all((data_folder() / f"{source}.dat").is_file() for source in AFDB_SIGNALS):
            sinus_sources, notes = DS1 + DS2, [_STAND_IN]
    holter_rows, holter_note = two_leads.experiment(stages, sinus_sources, seed)
    rows, note = one_lead.experiment(stages, split, seed)
    title = "Geirnaert et al. (2018): tensor-based AF detection"
    return Comparison(title, rows + holter_rows, [note, holter_note, *notes])
