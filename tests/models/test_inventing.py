import numpy as np

from n2n_jax import Notes
from n2n_jax.audio.recording import Recording
from n2n_jax.diffusion.sampling_options import Sampling
from n2n_jax.models.noise_to_notes import inventing
from n2n_jax.models.noise_to_notes.config import NoiseToNotesConfig
from n2n_jax.models.noise_to_notes.transcriber import DrumTranscriber


def test_the_papers_model_generates_with_edms_noise_levels_and_not_the_compact_models(monkeypatch):
    windows = []

    def sample(self, inputs, start_frame):
        windows.append(inputs)
        return Notes.concatenate([])

    monkeypatch.setattr(DrumTranscriber, "sample", sample)
    config = NoiseToNotesConfig()
    inventing.generate(DrumTranscriber(config, {}), Recording(config.spectrogram, 2), Sampling(steps=3), None)
    (inputs,) = windows
    np.testing.assert_allclose(inputs.sigmas, [80, 2.5152, 0.002], rtol=1e-4)
    assert inputs.temperature == 1
