"""The 64-bit hash of an infoset's player and key, the same in every process."""

from collections.abc import Sequence

import numpy as np

from efcce_spiel.support.jit import kernel


def infoset_hashes(players: np.ndarray, keys: Sequence[str]) -> np.ndarray:
    """Returns an int64 for each (player, key), never 0.

    It is FNV-1a over the key in UTF-8, started from the player, and then scrambled.
    Saved files depend on it.
    """
    text = "".join(keys)
    data = text.encode(errors="surrogatepass")
    is_ascii = len(data) == len(text)
    sized = keys if is_ascii else [k.encode(errors="surrogatepass") for k in keys]
    lengths = np.fromiter(map(len, sized), np.int64, len(keys))
    hashes = np.array(players, np.uint64)
    _hash_all(np.frombuffer(data, np.uint8), lengths, hashes)
    return hashes.view(np.int64)


def infoset_hash(player: int, key: str) -> int:
    return int(infoset_hashes(np.array([player]), [key])[0])


@kernel
def _hash_all(data: np.ndarray, lengths: np.ndarray, hashes: np.ndarray) -> None:
    """Takes the players in `hashes` (keys,), and the keys' bytes back to back."""
    start = 0
    for k in range(len(lengths)):
        bits = scramble(hashes[k] + np.uint64(1))
        for index in range(start, start + lengths[k]):
            bits = (bits ^ np.uint64(data[index])) * np.uint64(0x100000001B3)
        hashes[k] = max(scramble(bits), np.uint64(1))
        start += lengths[k]


@kernel
def scramble(bits: np.uint64) -> np.uint64:
    """The output function of SplitMix64 (Steele, Lea and Flood)."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
