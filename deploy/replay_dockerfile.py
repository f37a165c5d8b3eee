"""Follows the Dockerfile without a container engine, and then uses the server that it installs.

    python3 deploy/replay_dockerfile.py

Each stage is a new directory, which stands for / in the Dockerfile's paths, and this interpreter
stands for the base image's. Run it as root, with an interpreter that every user may run: the entry
point then runs as the image's user. The server listens on loopback, not on the image's address.
"""

import json
import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path
from string import Template

ROOT = Path(__file__).resolve().parents[1]
IMAGE_PATH = re.compile(r"/(?:source|opt/drssd|var/lib/drssd)\b")
PATIENCE_SECONDS = 120


@dataclass
class Image:
    root: Path
    environment: dict[str, str] = field(default_factory=dict)
    user: tuple[int, int] = (0, 0)
    commands: dict[str, list[str]] = field(default_factory=dict)

    def start(self, *command: object, **settings: str) -> subprocess.Popen[str]:
        """As the image's user, with the image's environment and nothing else."""
        return subprocess.Popen(
            list(map(str, command)),
            env=self.environment | settings,
            cwd=self.root,
            user=self.user[0],
            group=self.user[1],
            extra_groups=[],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    def run(self, *command: object, **settings: str) -> tuple[int, str]:
        process = self.start(*command, **settings)
        try:
            output, _ = process.communicate(timeout=PATIENCE_SECONDS)
        finally:
            process.kill()
        return process.returncode, output


def instructions() -> list[list[str]]:
    text = re.sub(r"^#.*$", "", (ROOT / "Dockerfile").read_text(), flags=re.M)
    return [line.split(maxsplit=1) for line in text.replace("\\\n", " ").splitlines() if line]


def build(scratch: Path) -> Image:
    """Every stage is built at one path, since a virtual environment remembers where it was made."""
    (scratch / "bin").mkdir()
    (scratch / "bin" / "python").symlink_to(sys.executable)
    builder = os.environ | {"PATH": f"{scratch / 'bin'}:{os.environ['PATH']}"}
    root, stage, directory = scratch / "image", "", scratch
    image = Image(root, {"PATH": os.defpath})
    for verb, written in instructions():
        print(verb, " ".join(written.split()), flush=True)
        text = IMAGE_PATH.sub(lambda path: f"{root}{path[0]}", written)
        match verb, shlex.split(text):
            case "FROM", [*_, name]:
                if stage:
                    root.rename(scratch / stage)
                root.mkdir()
                stage, directory = name, root
            case "ARG", [setting]:
                builder.setdefault(*setting.split("=", 1))
            case "WORKDIR", [path]:
                directory = Path(path)
                directory.mkdir(parents=True)
            case "COPY", [origin, source, target] if origin.startswith("--from="):
                earlier = scratch / origin.removeprefix("--from=") / Path(source).relative_to(root)
                shutil.copytree(earlier, target, symlinks=True, copy_function=os.link)
                shutil.rmtree(scratch / origin.removeprefix("--from="))
            case "COPY", [*sources, target]:
                for source in sources:
                    copy = shutil.copytree if (ROOT / source).is_dir() else shutil.copy
                    copy(ROOT / source, directory / target)
            case "RUN", _:
                quiet = builder | {"PIP_QUIET": "2"}
                subprocess.run(["sh", "-c", text], cwd=directory, env=quiet, check=True)
            case "ENV", settings:
                for name, value in (setting.split("=", 1) for setting in settings):
                    image.environment[name] = Template(value).substitute(image.environment)
            case "USER", [owner]:
                user, group = map(int, owner.split(":"))
                image.user = user, group
            case (("ENTRYPOINT" | "HEALTHCHECK"), _):
                image.commands[verb] = json.loads(text[text.index("[") :])
            case (("VOLUME" | "EXPOSE"), _):
                pass
            case _:
                sys.exit(f"this script cannot replay {verb}")
    return image


def expect(claim: str, holds: object, evidence: object) -> None:
    if not holds:
        sys.exit(f"FAILED: {claim}\n{evidence}")
    print(f"ok: {claim}", flush=True)


def check_pins(image: Image) -> None:
    def plain(name: str) -> str:
        return re.sub(r"[-_.]+", "-", name).lower()

    pins = {plain(line.split()[0]) for line in (ROOT / "constraints.txt").read_text().splitlines()}
    folders = image.root.glob("opt/drssd/lib/*/site-packages/*.dist-info")
    installed = [folder.stem.replace("-", "==") for folder in folders]
    loose = [each for each in installed if plain(each) not in pins]
    only_ours = [each.partition("==")[0] for each in loose] == ["drssd"]
    expect(f"all {len(installed) - 1} dependencies are the pinned ones", only_ours, loose)


def check_guard(image: Image) -> None:
    # With its metrics port taken, the server stops before it binds even if the guard is broken.
    with socket.create_server(("127.0.0.1", 0)) as taken:
        metrics = f"127.0.0.1:{taken.getsockname()[1]}"
        status, output = image.run(*image.commands["ENTRYPOINT"], DRSSD_METRICS_LISTEN=metrics)
    expect("without credentials it refuses to start", status == 2 and "needs TLS" in output, output)


def check_service(image: Image) -> None:
    loopback = dict.fromkeys(("DRSSD_LISTEN", "DRSSD_METRICS_LISTEN"), "127.0.0.1:0")
    server = image.start(*image.commands["ENTRYPOINT"], DRSSD_WORKERS="1", **loopback)
    assert server.stdout
    try:
        metrics, address = (json.loads(next(server.stdout))["message"].split()[-1] for _ in "12")
        deadline = time.monotonic() + PATIENCE_SECONDS
        status, output = 1, ""
        while status and server.poll() is None and time.monotonic() < deadline:
            status, output = image.run(*image.commands["HEALTHCHECK"], DRSSD_METRICS_LISTEN=metrics)
        expect(f"as user {image.user[0]} it passes its health check", status == 0, output)

        data = shutil.copy(ROOT / "examples" / "annual_returns.csv", image.root)
        problem = data, "--radius", 0.1, "--slack", 0.01
        _, job = image.run("drssd", "jobs", "submit", *problem, DRSSD_SERVER=address)
        status, output = image.run("drssd", "jobs", "watch", job.split()[-1], DRSSD_SERVER=address)
        expect("it stores and solves a job", status == 0 and "optimal" in output.lower(), output)

        server.terminate()
        log, _ = server.communicate(timeout=PATIENCE_SECONDS)
        expect("SIGTERM ends it with status 0", server.returncode == 0, log)
    finally:
        server.kill()


def main() -> None:
    if os.geteuid() != 0:
        sys.exit("run this as root: the Dockerfile hands a directory to another user")
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        scratch.chmod(0o755)
        image = build(scratch)
        check_pins(image)
        check_guard(image)
        check_service(image)


if __name__ == "__main__":
    main()
