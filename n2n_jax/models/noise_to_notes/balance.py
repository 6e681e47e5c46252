"""A rule that takes part of a kit's mix out of a whole recording's velocities.

The network hears how loud a hit is. Within one window it cannot tell a drum that is played hard from one that is mixed
loud, but over a recording, a drum that is always far above its usual level is likely to be some of each.
"""

import numpy as np

from n2n_jax.notes.drums import Pitch
from n2n_jax.notes.notes import Notes
from n2n_jax.notes.velocity_curve import DB_PER_DECADE, amplify

# A drum's level is that of its strong hits, since ghost notes come and go with the style.
_STRONG_QUANTILE = 0.8
# Fewer hits than this say more about one passage than about the mix.
_FEWEST_HITS = 6
# Groove's drummers play the kick 7 dB under the other drums, and programmed parts have it level with them.
_USUAL_KICK_DB = -3.6


def rebalanced(hits: Notes, mix_share: float, tolerance_db: float = 0.0) -> Notes:
    """Takes out `mix_share` of how far each drum is beyond `tolerance_db` from the usual balance.

    Its accents keep their size in dB.
    """
    pitches, counts = np.unique(hits.pitch, return_counts=True)
    drums = pitches[counts >= _FEWEST_HITS]
    if not len(drums):
        return hits
    strong_velocity = [np.quantile(hits.velocity[hits.pitch == drum], _STRONG_QUANTILE) for drum in drums]
    level_db = DB_PER_DECADE * np.log10(strong_velocity)
    usual_db = np.where(drums == Pitch.KICK, _USUAL_KICK_DB, 0)
    departure_db = level_db - usual_db
    departure_db -= departure_db.mean()
    excess_db = departure_db - np.clip(departure_db, -tolerance_db, tolerance_db)

    gain_db = np.zeros(len(hits))
    for drum, drum_excess_db in zip(drums, excess_db, strict=True):
        gain_db[hits.pitch == drum] = -mix_share * drum_excess_db
    return hits.replace(velocity=amplify(hits.velocity, gain_db))
