"""Install this checkout and run it: `python bootstrap.py demo`, any other pbee command, or `python bootstrap.py test`.

The extra `records` needs the Python of .python-version. Another Python may start this script: uv then finds or
downloads the required one. An environment of another Python is never modified.
"""

import hashlib
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent
PYTHON_VERSION = (ROOT / ".python-version").read_text().strip()


def get_executable(environment: Path, name: str = "python") -> Path:
    return environment / (f"Scripts/{name}.exe" if os.name == "nt" else f"bin/{name}")


def run_step(failure_message: str, *command: object) -> None:
    # pyenv's shims export the version that started this script, which would hide the required one from uv.
    variables = {**os.environ, "PYENV_VERSION": PYTHON_VERSION}
    if subprocess.call(list(map(str, command)), cwd=ROOT, env=variables, stdout=sys.stderr):
        sys.exit(f"{failure_message} The cause is above.")


def check_python(python: Path, condition: str = "True") -> bool:
    """Return whether `python` starts, has the required version, and finds the expression `condition` true."""
    code = f"import sys; sys.exit(not (sys.version.startswith('{PYTHON_VERSION}.') and {condition}))"
    try:
        return subprocess.call([python, "-c", code], stderr=subprocess.DEVNULL) == 0
    except OSError:
        return False


def create_environment(environment: Path) -> None:
    message = f"No Python {PYTHON_VERSION} environment could be created. Install that Python with venv, and run again."
    arguments = ["-m", "venv", "--clear", environment]
    if check_python(Path(sys.executable)):
        return run_step(message, sys.executable, *arguments)
    print(f"Looking for Python {PYTHON_VERSION} with uv ...", file=sys.stderr)
    with tempfile.TemporaryDirectory() as directory:
        tools = Path(directory)
        run_step(message, sys.executable, "-m", "venv", tools)
        run_step(message, get_executable(tools), "-m", "pip", "install", "--quiet", "--only-binary=:all:", "uv")
        uv_run = [get_executable(tools, "uv"), "run", "--no-project", "--isolated", "--python", PYTHON_VERSION]
        run_step(message, *uv_run, "python", *arguments)


def select_environment() -> Path:
    """Return the active virtual environment, .venv or .venv-VERSION: the first that is usable, or else a new one."""
    default, fallback = ROOT / ".venv", ROOT / f".venv-{PYTHON_VERSION}"
    active = [Path(sys.prefix)] if sys.prefix != sys.base_prefix else []
    for environment in (*active, default, fallback):
        if check_python(get_executable(environment)):
            return environment
    environment = fallback if os.path.lexists(default) else default
    create_environment(environment)
    return environment


def install_pbee(extras: str) -> Path:
    """Return an environment that has this checkout installed with `extras`."""
    environment = select_environment()
    digest = hashlib.sha256(f"{ROOT} {extras}".encode() + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    stamp = environment / f".pbee-{digest[:12]}"
    if not stamp.exists():
        print(f"Installing pbee into {environment} ...", file=sys.stderr)
        python, message = get_executable(environment), "The installation failed."
        if not check_python(python, "__import__('pip')"):
            run_step(message, python, "-m", "ensurepip")
        run_step(message, python, "-m", "pip", "install", "--quiet", "--prefer-binary", "-e", f".[{extras}]")
        stamp.touch()
    return environment


def main(arguments: list[str]) -> int:
    command: list[Path | str]
    if arguments[:1] == ["test"]:
        python = get_executable(install_pbee("test,app,records,dask,atc138"))
        command, directory = [python, "-m", "pytest", "-n", "auto", *arguments[1:]], ROOT
    else:
        extras = "app,records" if arguments[:1] == ["app"] else "records"
        command, directory = [get_executable(install_pbee(extras), "pbee"), *arguments], None
    # Ctrl-C reaches the child too. On KeyboardInterrupt, subprocess would kill it before it has written its cache.
    signal.signal(signal.SIGINT, lambda *_: None)
    return subprocess.call(command, cwd=directory)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
