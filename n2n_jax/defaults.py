"""Defaults that both a Python call and a command's help name. This imports nothing, so that help is instant."""

DRUM_MODEL = "drums"
PIANO_MODEL = "piano"
FEW_SHOT_MODEL = "few_shot"
SYNTH_MODEL = "synth"
BEAT_MODEL = "beat"
RHYTHM_MODEL = "rhythm"
# The paper's seven drums, unless the whole kit is asked for.
KIT = "basic"
FULL_KIT = "full"
KITS = (KIT, FULL_KIT)
# The genres of the Groove MIDI Dataset. A rhythm model knows each by its place here.
STYLES = (
    *("afrobeat", "afrocuban", "blues", "country", "dance", "funk", "gospel", "highlife", "hiphop"),
    *("jazz", "latin", "middleeastern", "neworleans", "pop", "punk", "reggae", "rock", "soul"),
)
# For FAD: the one embedder that needs no download.
EMBEDDER = FEW_SHOT_MODEL
# How far apart two onsets may be and still match.
TOLERANCE_SECONDS = 0.05

# What results are written as. The first is for a stream, or a file that is not named.
SHEET_FORMATS = ("musicxml", "pdf")
NOTE_FORMATS = ("mid", "csv", "json", *SHEET_FORMATS)
AUDIO_FORMATS = ("wav", "flac")

# For `n2n serve`. A browser keeps edits by address, so the port is the same every time.
HOST = "127.0.0.1"
PORT = 8626
MAX_UPLOAD_MB = 500
