"""Small downloads in the official layouts, with toy sounds."""

import soundfile
import yaml
from fixtures import RATE, toy_melody, toy_take, write_pair


def maestro(root):
    rows = ["split,midi_filename,audio_filename"]
    for seed, split in enumerate(("train", "train", "validation")):
        write_pair(root / f"2018/piece{seed}", *toy_melody(seed))
        rows.append(f"{split},2018/piece{seed}.mid,2018/piece{seed}.wav")
    (root / "maestro-v3.0.0.csv").write_text("\n".join(rows))
    return root


def egmd(root):
    """Four performances on each of four kits. The last kit is for validation, as are the last two performances."""
    rows = ["id,bpm,beat_type,split,midi_filename,audio_filename,kit_name"]
    for seed in range(4):
        audio, hits = toy_take(seed, 6)
        for kit in "ABCD":
            write_pair(root / f"{seed}{kit}", audio, hits)
            kind, split = ("beat", "fill")[seed % 2], ("train", "validation")[seed // 2]
            rows.append(f"{seed},120,{kind},{split},{seed}{kit}.mid,{seed}{kit}.wav,{kit}")
    (root / "e-gmd-v1.0.0.csv").write_text("\n".join(rows))
    return root


def slakh(root, kits=("funk_kit", "pop_kit", "session_kit_full")):
    """Each track has drums, a piano, two guitars and a bass."""
    for number, kit in enumerate(kits, 1):
        track, stems = root / f"train/Track{number:05}", {}
        parts = {128: toy_take(number, 8), **{program: toy_melody(program, 8) for program in (0, 24, 29, 33)}}
        for folder in ("MIDI", "stems"):
            (track / folder).mkdir(parents=True)
        for index, (program, (audio, notes)) in enumerate(parts.items()):
            soundfile.write(track / f"stems/S0{index}.flac", audio, RATE)
            notes.write(track / f"MIDI/S0{index}.mid")
            described = {"program_num": program, "is_drum": program == 128, "plugin_name": f"{kit}.nkm"}
            stems[f"S0{index}"] = described | {"audio_rendered": True}
        soundfile.write(track / "mix.flac", sum(audio for audio, _ in parts.values()) / 4, RATE)
        (track / "metadata.yaml").write_text(yaml.safe_dump({"UUID": str(number), "stems": stems}))
    return root
