"""Key files, in the certificate format that ZeroMQ's bindings share."""

import os
import stat
from collections.abc import Iterable
from pathlib import Path

import zmq
from zmq.auth.certs import load_certificate
from zmq.utils import z85

from onboard.errors import InputError
from stream.files.access import check_destination, reading
from stream.links.endpoints import Keys

PUBLIC_SUFFIX = ".key"
SECRET_SUFFIX = ".key_secret"
_KEY_BYTES = 32


def key_paths(stem: Path) -> tuple[Path, Path]:
    """Where a new pair would go: public, then secret. Existing keys are never replaced."""
    paths = Path(f"{stem}{PUBLIC_SUFFIX}"), Path(f"{stem}{SECRET_SUFFIX}")
    for path in paths:
        check_destination(path)
        if os.path.lexists(path):
            raise InputError(f"{path} exists already. Choose another name, or delete the old pair first.")
    return paths


def create_keys(stem: Path) -> tuple[Path, Path]:
    public_path, secret_path = key_paths(stem)
    public, secret = (key.decode() for key in zmq.curve_keypair())
    certificate = f'curve\n    public-key = "{public}"\n'
    _create(
        secret_path, f'# Secret: never share this file.\n{certificate}    secret-key = "{secret}"\n', 0o600
    )
    _create(public_path, f"# Public: give this file to the other end of a link.\n{certificate}", 0o644)
    return public_path, secret_path


def load_keys(secret_path: Path | str, peer_paths: Iterable[Path | str]) -> Keys:
    """Our own pair, with the public keys in `peer_paths`, which may be files or folders of them."""
    secret_path, paths = Path(secret_path), [Path(path) for path in peer_paths]
    public, secret = _read(secret_path)
    if secret is None:
        raise InputError(f"{secret_path} is a public key. Give --key the {SECRET_SUFFIX} file.")
    if os.name == "posix" and secret_path.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO):
        raise InputError(f"{secret_path} is open to other users. Run: chmod 600 {secret_path}")
    if zmq.curve_public(secret) != public:
        raise InputError(f"{secret_path}: its two keys are no pair. Make a new one with `ifsar keys`.")
    return Keys(public, secret, public_keys(paths))


def public_keys(paths: Iterable[Path]) -> frozenset[bytes]:
    return frozenset(_read(file)[0] for path in paths for file in _files(path))


def _create(path: Path, text: str, mode: int) -> None:
    with open(path, "x", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        file.write(text)


def _files(path: Path) -> list[Path]:
    files = sorted(path.glob(f"*{PUBLIC_SUFFIX}")) if path.is_dir() else [path]
    if not files:
        raise InputError(f"{path} holds no {PUBLIC_SUFFIX} file. Copy the peers' public keys into it.")
    return files


def _read(path: Path) -> tuple[bytes, bytes | None]:
    with reading(path, "key file"):
        path.stat()
        public, secret = load_certificate(path)
        for key in (public,) if secret is None else (public, secret):
            if len(z85.decode(key)) != _KEY_BYTES:
                raise ValueError("a key has 40 characters")
    return public, secret
