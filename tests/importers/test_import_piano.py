"""Kong et al.'s models, written in PyTorch from its description, with the published checkpoint's names."""

import librosa
import numpy as np
import pytest
import scipy.signal
import torch
from references import assert_close, imported, scrambled
from torch import nn

from n2n_jax.audio.constant_q import ConstantQ
from n2n_jax.models.piano.config import PianoConfig
from n2n_jax.models.piano.network import PianoNetwork

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_compiles")]

CHANNELS, HIDDEN, RECURRENT = (1, 3, 4, 5, 6), 12, 7
TOWERS = ("reg_onset", "frame", "reg_offset", "velocity")


def gru(inputs, layers):
    return nn.GRU(inputs, RECURRENT, layers, batch_first=True, bidirectional=True)


class Tower(nn.Module):
    def __init__(self, outputs=88):
        super().__init__()
        for index in range(1, 5):
            block, width = nn.Module(), CHANNELS[index]
            block.conv1 = nn.Conv2d(CHANNELS[index - 1], width, 3, padding=1, bias=False)
            block.conv2 = nn.Conv2d(width, width, 3, padding=1, bias=False)
            block.bn1, block.bn2 = nn.BatchNorm2d(width, 0.01), nn.BatchNorm2d(width, 0.01)
            self.add_module(f"conv_block{index}", block)
        self.fc5, self.bn5 = nn.Linear(14 * CHANNELS[-1], HIDDEN, bias=False), nn.BatchNorm1d(HIDDEN)
        self.gru, self.fc = gru(HIDDEN, 2), nn.Linear(2 * RECURRENT, outputs)

    def forward(self, x):
        for block in list(self.children())[:4]:
            x = nn.functional.avg_pool2d(block.bn2(block.conv2(block.bn1(block.conv1(x)).relu())).relu(), (1, 2))
        x = self.bn5(self.fc5(x.transpose(1, 2).flatten(2)).transpose(1, 2)).transpose(1, 2).relu()
        return self.fc(self.gru(x)[0]).sigmoid()


class NoteModel(nn.Module):
    def __init__(self):
        super().__init__()
        self.bn0 = nn.BatchNorm2d(229, 0.01)
        for name in TOWERS:
            self.add_module(f"{name}_model", Tower())
        self.reg_onset_gru, self.reg_onset_fc = gru(2 * 88, 1), nn.Linear(2 * RECURRENT, 88)
        self.frame_gru, self.frame_fc = gru(3 * 88, 1), nn.Linear(2 * RECURRENT, 88)

    def forward(self, log_mel):
        x = self.bn0(log_mel[:, None].transpose(1, 3)).transpose(1, 3)
        onset, frame, offset, velocity = (getattr(self, f"{name}_model")(x) for name in TOWERS)
        onset = self.reg_onset_fc(self.reg_onset_gru(torch.cat([onset, onset.sqrt() * velocity], 2))[0]).sigmoid()
        frame = self.frame_fc(self.frame_gru(torch.cat([frame, onset, offset], 2))[0]).sigmoid()
        return torch.stack([onset, frame, offset, velocity], -1)


class PedalModel(nn.Module):
    def __init__(self):
        super().__init__()
        self.bn0 = nn.BatchNorm2d(229, 0.01)
        for name in ("onset", "offset", "frame"):
            self.add_module(f"reg_pedal_{name}_model", Tower(1))

    def forward(self, log_mel):
        x = self.bn0(log_mel[:, None].transpose(1, 3)).transpose(1, 3)
        return torch.cat([getattr(self, f"reg_pedal_{name}_model")(x) for name in ("frame", "onset", "offset")], -1)


def test_a_checkpoint_of_the_note_model_alone_hears_no_pedal(n2n, tmp_path):
    torch.save({"model": NoteModel().state_dict()}, tmp_path / "notes.pth")
    config, _ = imported(n2n, "kong", tmp_path / "notes.pth", PianoConfig, PianoNetwork)
    assert not config.hears_pedal


def test_the_crnn_matches_pytorch_from_the_samples_on(n2n, tmp_path):
    reference, samples = scrambled(NoteModel()), np.random.default_rng(0).normal(0, 0.1, 4800).astype(np.float32)
    # Small enough for the first batch norm's epsilon to show.
    reference.bn0.running_var *= 0.02
    reference.bn0.weight *= 0.1
    pedal = scrambled(PedalModel())
    checkpoint = {"iteration": 1, "model": {"note_model": reference.state_dict(), "pedal_model": pedal.state_dict()}}
    torch.save(checkpoint, tmp_path / "crnn.pth")
    config, run = imported(n2n, "kong", tmp_path / "crnn.pth", PianoConfig, PianoNetwork)
    mel = librosa.feature.melspectrogram(
        y=samples, sr=16000, hop_length=160, n_mels=229, fmin=30, fmax=8000, pad_mode="reflect"
    )
    log_mel = torch.tensor(librosa.power_to_db(mel, top_db=None).T[None])
    logits = run(lambda network, x: network.encoder(x, None)[0], config.features(samples, 0)[None])
    roll = 1 / (1 + np.exp(-logits))
    assert_close(roll[..., :4], reference(log_mel))
    assert_close(roll[:, :, 40, 5:], pedal(log_mel))


def test_the_constant_q_transform_agrees_with_librosa():
    seconds = np.arange(6 * 16000) / 16000
    samples = sum(np.sin(2 * np.pi * hz * seconds) for hz in (110, 440, 1046.5)).astype(np.float32)
    ours = ConstantQ().magnitude(samples)[150]
    theirs = np.abs(
        librosa.cqt(samples, sr=16000, hop_length=320, fmin=27.5 * 2 ** (-1 / 24), n_bins=352, bins_per_octave=48)
    )[:, 150]
    peaks = scipy.signal.find_peaks(ours, ours.max() / 10)[0]
    assert peaks.tolist() == [4 * (pitch - 21) + 2 for pitch in (45, 69, 84)]
    assert np.corrcoef(ours, theirs)[0, 1] > 0.99
