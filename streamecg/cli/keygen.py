"""`streamecg keygen`"""

import os
from pathlib import Path
from typing import Annotated

from zmq.auth.certs import create_certificates

from streamecg.cli.options import argument
from streamecg.errors import StreamEcgError


def keygen(
    name: Annotated[Path, argument("NAME", "Write NAME.key and NAME.key_secret.")],
) -> None:
    if any(Path(f"{name}.{suffix}").exists() for suffix in ("key", "key_secret")):
        raise StreamEcgError(f"{name}: a key of this name exists, and will not be replaced")
    name.parent.mkdir(parents=True, exist_ok=True)
    # Private from its first byte, not only after a later chmod.
    os.close(os.open(f"{name}.key_secret", os.O_CREAT | os.O_EXCL, 0o600))
    public, secret = create_certificates(name.parent, name.name)
    print(f"public key: {public}\nsecret key: {secret}")
