"""The built-in scenarios: a TOML file each, whose first line describes it."""

from pathlib import Path

from udaan_jax._core.atomic import FilePath
from udaan_jax._core.quantities import nearest


def files() -> dict[str, Path]:
    """Return each built-in scenario's file, by its name."""
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}


def resolve(file: FilePath) -> Path:
    """Return the file itself if it exists, and otherwise the built-in scenario of that name."""
    path, name = Path(file), str(file).lower()
    if path.is_file() or (name not in files() and (path.suffix or len(path.parts) > 1)):
        return path
    if name not in files():
        offer = nearest(name, files())
        raise FileNotFoundError(f"{file} is neither a file nor a built-in scenario. {offer}")
    return files()[name]
