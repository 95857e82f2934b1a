"""Features from a frozen model, which is loaded by its name. They are computed once, and kept."""

import hashlib
import json
import os
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from platformdirs import user_cache_path

from loobench import Array, Unsupported

#: The commits that the published runs used. Any other model is taken as it is now.
REVISIONS = {
    "sentence-transformers/all-MiniLM-L6-v2": "1110a243fdf4706b3f48f1d95db1a4f5529b4d41",
    "facebook/dinov2-small": "ed25f3a31f01632728cabb09d1542f84ab7b0056",
}
_BATCH, _MOST_TOKENS = 64, 128
# Six patches of DINOv2 a side. The images are far smaller.
_PIXELS = 84


def features(items: np.ndarray, encoder: str) -> Array:
    """A row for each text, or for each grey image with values from 0 to 1."""
    content = repr((encoder, REVISIONS.get(encoder), _MOST_TOKENS, _PIXELS, items.shape)).encode() + items.tobytes()
    file = user_cache_path("loobench") / "features" / f"{hashlib.sha256(content).hexdigest()[:24]}.npy"
    if not file.is_file():
        found = encoded(items, encoder)
        file.parent.mkdir(parents=True, exist_ok=True)
        unfinished = file.with_suffix(f".{os.getpid()}.npy")
        np.save(unfinished, found)
        unfinished.replace(file)
    return np.load(file).astype(np.float64)


def encoded(items: np.ndarray, encoder: str) -> np.ndarray:
    if not (find_spec("torch") and find_spec("transformers")):
        raise Unsupported("its encoder needs PyTorch; run `pip install './plugins/loobench-encoders[models]'`")
    import torch
    from transformers import AutoModel

    try:
        model = AutoModel.from_pretrained(encoder, revision=REVISIONS.get(encoder, "main")).eval()
        encode = (_text_encoder if items.dtype.kind == "U" else _image_encoder)(model, encoder)
    except OSError as error:
        raise Unsupported(f"the encoder {encoder!r} cannot be loaded: {str(error).splitlines()[0]}") from None
    with torch.inference_mode():
        return torch.cat([encode(items[start : start + _BATCH]) for start in range(0, len(items), _BATCH)]).numpy()


def _text_encoder(model: Any, encoder: str) -> Any:
    """The mean over a text's tokens, scaled to length 1, as sentence-transformers takes it."""
    from transformers import AutoTokenizer

    tokenizer = AutoTokenizer.from_pretrained(encoder, revision=REVISIONS.get(encoder, "main"))

    def encode(texts: np.ndarray) -> Any:
        tokens = tokenizer(texts.tolist(), padding=True, truncation=True, max_length=_MOST_TOKENS, return_tensors="pt")
        sums = (model(**tokens).last_hidden_state * tokens["attention_mask"][..., None]).sum(dim=1)
        return sums / sums.norm(dim=1, keepdim=True)

    return encode


def _image_encoder(model: Any, encoder: str) -> Any:
    """The model's pooled output. Its own processor would need torchvision, and would enlarge the images tenfold."""
    import torch
    from transformers.utils import cached_file

    settings = cached_file(encoder, "preprocessor_config.json", revision=REVISIONS.get(encoder, "main"))
    values = json.loads(Path(str(settings)).read_text(encoding="utf-8"))
    mean, deviation = (torch.tensor(values[key])[:, None, None] for key in ("image_mean", "image_std"))

    def encode(images: np.ndarray) -> Any:
        grey = torch.nn.functional.interpolate(torch.tensor(images[:, None]).float(), _PIXELS, mode="bicubic")
        return model(pixel_values=(grey.clamp(0, 1) - mean) / deviation).pooler_output.flatten(1)

    return encode
