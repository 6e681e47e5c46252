"""An untrained PyTorch network of ADTOF's shape, with librosa reading the file. Only its running time means anything.

Usage: python benchmarks/crnn_baseline.py AUDIO
"""

import sys

import librosa
import numpy as np
import torch
from torch import nn

BINS, RATE, FFT_SAMPLES, HOP_SAMPLES = 168, 44100, 2048, 441


def convolution(inputs: int, outputs: int) -> list[nn.Module]:
    return [nn.Conv2d(inputs, outputs, 3, padding=1), nn.ReLU(), nn.BatchNorm2d(outputs)]


def main(path: str) -> None:
    samples, _ = librosa.load(path, sr=RATE)
    magnitude = np.abs(librosa.stft(samples, n_fft=FFT_SAMPLES, hop_length=HOP_SAMPLES))
    features = np.log10(1 + librosa.filters.mel(sr=RATE, n_fft=FFT_SAMPLES, n_mels=BINS) @ magnitude)
    pool = nn.MaxPool2d((1, 3), ceil_mode=True)
    stem = nn.Sequential(
        *convolution(1, 32), *convolution(32, 32), pool, *convolution(32, 64), *convolution(64, 64), pool
    ).eval()
    with torch.inference_mode():
        frames = stem(torch.from_numpy(features.T.copy())[None, None]).transpose(1, 2).flatten(2)
        recurrent = nn.GRU(frames.shape[-1], 60, num_layers=3, bidirectional=True, batch_first=True)
        print(nn.Linear(120, 5)(recurrent(frames)[0]).sigmoid().mean().item())


if __name__ == "__main__":
    main(sys.argv[1])
