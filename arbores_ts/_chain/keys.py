"""Names for streams of random numbers, so that no draw depends on who makes it."""

import hashlib


def derive_key(*parts: int | str) -> int:
    """The key of a stream of random numbers, from what names the work."""
    digest = hashlib.blake2b(" ".join(map(str, parts)).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)
